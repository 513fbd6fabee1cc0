"""Finding nodes by the names that a user gives."""

from collections.abc import Sequence
from typing import Any

from netopt.errors import quoted, some
from netopt.inputs.cells import by_name
from netopt.inputs.settings import SettingError
from netopt.network.graph import Network


def nodes_named(network: Network, names: Sequence[Any], key: str) -> list[int]:
    """Return the nodes with these names, which are the value of the setting `key`. Refuse an unknown name."""
    position = by_name(network.names) if names else {}
    if unknown := [name for name in names if str(name) not in position]:
        message = f"{key} names {quoted(unknown[0])}, which is no node. Use those of the graph: {some(network.names)}."
        raise SettingError(message, key)
    return [position[str(name)] for name in names]
