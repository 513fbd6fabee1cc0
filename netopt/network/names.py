"""Finding nodes by the names that a user gives. They are compared as text, so 7 and "7" are one node."""

from collections.abc import Hashable, Sequence
from typing import Any

from netopt.errors import quoted, some
from netopt.inputs.settings import SettingError
from netopt.network.graph import Network


def by_name(names: Sequence[Hashable]) -> dict[str, int]:
    return {str(name): node for node, name in enumerate(names)}


def nodes_named(network: Network, names: Sequence[Any], key: str) -> list[int]:
    """The nodes that the setting `key` names."""
    position = by_name(network.names) if names else {}
    if unknown := [name for name in names if str(name) not in position]:
        message = f"{key} names {quoted(unknown[0])}, which is no node. Use those of the graph: {some(network.names)}."
        raise SettingError(message, key)
    return [position[str(name)] for name in names]
