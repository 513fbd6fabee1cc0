"""One-way edges, for the methods that can use them."""

from dataclasses import replace
from typing import Any

import numpy as np

from netopt.errors import InputError
from netopt.network.graph import TWO_WAY, Network


def with_directions(network: Network) -> Network:
    """Keep the directions that the graph's source gave. An edge without one goes both ways."""
    from scipy.sparse import coo_array

    if (records := network.records) is None:
        return network
    sources, targets = network.ends_of_records()
    used = (sources >= 0) & (sources != targets)
    both = used & ~records.directed & (not records.ordered)
    ends = np.r_[sources[used], targets[both]], np.r_[targets[used], sources[both]]
    arcs = coo_array((np.ones(len(ends[0]), bool), ends), shape=(network.nodes, network.nodes)).tocsr()
    if pair := unreachable(arcs):
        first, second = (network.names[node] for node in pair)
        raise InputError(
            f"The directed graph has no route from node {first} to node {second}, so they can never agree. "
            "Add edges, or take the edges as two-way."
        )
    lists = [matrix.tocsr().sorted_indices() for matrix in (arcs, arcs.T)]
    outward, inward = (Network(network.names, m.indptr.astype(np.int64), m.indices.astype(np.uint32)) for m in lists)
    notes = [note.replace(f", {TWO_WAY}", "") for note in network.notes if not note.endswith(f": {TWO_WAY}.")]
    return replace(network, one_way=(outward, inward), notes=tuple(notes))


def unreachable(arcs: Any) -> tuple[int, int] | None:
    """Two nodes with no route from the first to the second along a sparse matrix's entries, if there are any."""
    from scipy.sparse import csgraph

    for forwards in (True, False):
        reached = csgraph.breadth_first_order(arcs if forwards else arcs.T, 0, return_predecessors=False)
        if len(reached) < arcs.shape[0]:
            other = int(np.setdiff1d(np.arange(arcs.shape[0]), reached)[0])
            return (0, other) if forwards else (other, 0)
    return None
