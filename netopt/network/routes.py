"""Shortest routes, as breadth-first trees that are grown when first needed and then kept."""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import kernel, routine, signed
from netopt.network.graph import Network

_MOST_ENTRIES = 2**23  # beyond it, trees share rows and are grown again


class Routes(NamedTuple):
    """Each row is one tree. A node's parent is its next hop to the root: the lowest of those nearer to it."""

    offsets: Array
    neighbours: Array
    roots: Array
    parents: Array
    depths: Array
    orders: Array  # the nodes by rising depth


def routes_of(network: Network) -> Routes:
    rows = max(1, min(network.nodes, _MOST_ENTRIES // network.nodes))
    parents, depths, orders = (np.empty((rows, network.nodes), np.int32) for _ in range(3))
    offsets = network.offsets.astype(np.int64, copy=False)
    return Routes(offsets, network.neighbours, np.full(rows, -1), parents, depths, orders)


@routine
def tree(routes: Routes, root: int) -> int:
    """The row that holds the tree of `root`, until the next call."""
    row = root % len(routes.roots)
    if routes.roots[row] == root:
        return row
    routes.roots[row] = root
    parents, depths, order = routes.parents[row], routes.depths[row], routes.orders[row]
    complete, reached = len(routes.offsets) == 0, 1
    for node in range(len(order)):
        parents[node], depths[node] = root, 1 if complete else -1
        if complete and node != root:
            order[reached] = node
            reached += 1
    order[0], depths[root] = root, 0
    for k in range(0 if complete else len(order)):
        node = order[k]
        for arc in range(routes.offsets[node + 1] - 1, routes.offsets[node] - 1, -1):
            other = signed(routes.neighbours[arc])
            if depths[other] < 0:
                depths[other], order[reached] = depths[node] + 1, other
                reached += 1
            elif depths[other] < depths[node]:
                parents[node] = other
    return row


@kernel
def longest_route(routes: Routes) -> int:
    """No shortest route has more hops than this."""
    row = tree(routes, signed(0))
    return 2 * routes.depths[row, routes.orders[row, routes.orders.shape[1] - 1]]
