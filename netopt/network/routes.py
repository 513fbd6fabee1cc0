"""Routes along breadth-first trees, which are grown when first needed (`Routes`) or all at once (`RouteTable`)."""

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


def routes_of(network: Network, most_roots: int | None = None) -> Routes:
    rows = max(1, min(most_roots or network.nodes, _MOST_ENTRIES // network.nodes))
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
    parents = routes.parents[row]
    depths = routes.depths[row]
    order = routes.orders[row]
    complete = len(routes.offsets) == 0
    for node in range(len(order)):
        parents[node] = root
        depths[node] = 1 if complete else -1
    order[0] = root
    depths[root] = 0
    if complete:
        for node in range(len(order) - 1):
            order[node + 1] = node if node < root else node + 1
        return row
    reached = 1
    for k in range(len(order)):
        node = order[k]
        for arc in range(routes.offsets[node + 1] - 1, routes.offsets[node] - 1, -1):
            other = signed(routes.neighbours[arc])
            if depths[other] < 0:
                depths[other] = depths[node] + 1
                order[reached] = other
                reached += 1
            elif depths[other] < depths[node]:
                parents[node] = other
    return row


@kernel
def longest_route(routes: Routes) -> int:
    """No shortest route has more hops than this."""
    row = tree(routes, signed(0))
    return 2 * routes.depths[row, routes.orders[row, routes.orders.shape[1] - 1]]


def spanning_tree(network: Network) -> tuple[Array, Array]:
    """Each node's parent in the breadth-first tree of the first node, and the nodes from the deepest up to that."""
    routes = routes_of(network, 1)
    _grow_trees(routes, np.zeros(1, np.int64))
    return routes.parents[0].astype(np.int64), routes.orders[0, ::-1].astype(np.int64)


class RouteTable(NamedTuple):
    """Routes between given ends, for steps too many to grow a tree each.

    A route follows the tree whose root is nearest to its target. If every end has a tree, all routes are shortest.
    """

    parents: Array
    depths: Array
    tree_of: Array  # for each node; empty on a complete graph

    def typical(self) -> float:
        return max(float(self.depths.mean()), 1.0) if self.depths.size else 1.0

    def longest(self) -> int:
        return 2 * int(self.depths.max(initial=1))


def route_table_of(network: Network, ends: Array) -> RouteTable:
    if network.complete:
        return RouteTable(np.empty((0, 0), np.int32), np.empty((0, 0), np.int32), np.empty(0, np.int64))
    ends = np.unique(ends)
    routes = routes_of(network, len(ends))
    _grow_trees(routes, ends[np.linspace(0, len(ends) - 1, len(routes.roots)).round().astype(int)].astype(np.int64))
    return RouteTable(routes.parents, routes.depths, routes.depths.argmin(axis=0))


@kernel
def _grow_trees(routes: Routes, roots: Array) -> None:
    for row in range(len(roots)):
        # Shown only this row, `tree` uses it whatever the root.
        rest = routes.roots[row : row + 1], routes.parents[row:], routes.depths[row:], routes.orders[row:]
        tree(Routes(routes.offsets, routes.neighbours, *rest), roots[row])


@routine
def extend_route(route_table: RouteTable, route: Array, last: int, target: int) -> int:
    """Go on from the node `route[last]` to `target`, and return the place of that."""
    source = signed(route[last])
    if len(route_table.tree_of) == 0:
        route[last + (source != target)] = target
        return last + (source != target)
    parents = route_table.parents[route_table.tree_of[target]]
    depths = route_table.depths[route_table.tree_of[target]]
    fork = signed(target)
    below = 0
    while source != fork:
        if depths[source] >= depths[fork]:
            source = signed(parents[source])
            last = last + 1
            route[last] = source
        else:
            fork = signed(parents[fork])
            below = below + 1
    node = signed(target)
    for place in range(last + below, last, -1):
        route[place], node = node, signed(parents[node])
    return last + below
