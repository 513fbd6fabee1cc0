"""The delay of each link, from an attribute of the edges in the graph's file."""

from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.errors import choose_from, quoted
from netopt.inputs.cells import numbers
from netopt.inputs.settings import SettingError, plain_name
from netopt.network.graph import Network


def delays_of_arcs(network: Network, attribute: str) -> Array:
    """Return the attribute's value for each arc, in the order of the arcs into the nodes.

    An edge that is listed several times, or in both directions, takes the least.
    """
    column = _column(network, attribute)
    sources, targets = network.ends_of_records()
    used = np.flatnonzero((sources >= 0) & (sources != targets))

    def fault(row: int, message: str) -> SettingError:
        edge = " – ".join(str(network.names[end[used[row]]]) for end in (sources, targets))
        return SettingError(f"links.delay: the {attribute} of the edge {edge} {message}", "links.delay")

    given = [column[record] for record in used.tolist()]
    values = numbers(["" if value is None else str(value) for value in given], (), ",", fault)
    if (values < 0).any():
        raise fault(int(values.argmin()), "is negative. Give 0 or more.")

    def edge_keys(first: Array, second: Array) -> Array:
        return np.minimum(first, second) * network.nodes + np.maximum(first, second)

    edges = edge_keys(sources[used], targets[used])
    order = np.lexsort((values, edges))
    wanted = edge_keys(*network.inward.arcs_from(np.arange(network.nodes)))
    return values[order][np.searchsorted(edges[order], wanted)]


def _column(network: Network, attribute: str) -> Any:
    """Return the attribute's value in each record of the graph's file, or refuse one that the edges do not have."""
    attributes = network.records.attributes if network.records else {}
    columns = {plain_name(name): values for name, values in attributes.items()}
    if plain_name(attribute) in columns:
        return columns[plain_name(attribute)]
    remedy = "Give seconds, or a graph file with such a column."
    if columns:
        remedy = choose_from(attribute, map(str, columns))
    raise SettingError(f"links.delay is {quoted(attribute)}, which the edges do not have. {remedy}", "links.delay")
