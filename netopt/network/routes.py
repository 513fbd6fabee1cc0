"""Routes along breadth-first trees, which are grown when first needed (`Routes`) or all at once (`RouteTable`)."""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import kernel, routine, signed
from netopt.network.graph import Network

_MOST_ENTRIES = 2**23  # in each table of `Routes`; beyond it, trees share rows and are grown again


class Routes(NamedTuple):
    """A cache of breadth-first trees, with one tree in each row.

    A node's parent is its next hop to the root: the lowest of its neighbours that are nearer to it.
    """

    offsets: Array  # of the network
    neighbours: Array  # of the network
    roots: Array  # the root of each row's tree, or -1 if the row has none yet
    parents: Array  # each node's parent, in each tree
    depths: Array  # each node's hops to the root, in each tree
    orders: Array  # the nodes by rising depth, in each tree


def routes_of(network: Network, most_roots: int | None = None) -> Routes:
    """Return an empty cache, with a row for each of up to `most_roots` trees, as far as the memory allows."""
    rows = max(1, min(most_roots or network.nodes, _MOST_ENTRIES // network.nodes))
    shape = rows, network.nodes
    return Routes(
        offsets=network.offsets.astype(np.int64, copy=False),
        neighbours=network.neighbours,
        roots=np.full(rows, -1),
        parents=np.empty(shape, np.int32),
        depths=np.empty(shape, np.int32),
        orders=np.empty(shape, np.int32),
    )


@routine
def tree(routes: Routes, root: int) -> int:
    """Return the row that holds the tree of `root`, and grow the tree if it is not there.

    The next call may put another tree in that row.
    """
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
        # From the highest neighbour down, so that the lowest of the nearer ones is left as the parent.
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
    """Return an upper bound on the hops of any shortest route: twice the depth of node 0's tree."""
    row = tree(routes, signed(0))
    return 2 * routes.depths[row, routes.orders[row, routes.orders.shape[1] - 1]]


def spanning_tree(network: Network) -> tuple[Array, Array]:
    """Return each node's parent in the breadth-first tree of node 0, and the nodes from the deepest up to node 0."""
    routes = routes_of(network, 1)
    _grow_trees(routes, np.zeros(1, np.int64))
    return routes.parents[0].astype(np.int64), routes.orders[0, ::-1].astype(np.int64)


class RouteTable(NamedTuple):
    """Routes between given ends, for steps too many to grow a tree each.

    A route follows the tree whose root is nearest to its target. If every end has a tree, all routes are shortest.
    """

    parents: Array  # each node's parent, with a row for each tree
    depths: Array  # each node's hops to the root, with a row for each tree
    tree_of: Array  # the row whose root is nearest to each node; empty on a complete graph

    def typical(self) -> float:
        """Return an estimate of a route's hops: the mean depth in the trees, and at least 1."""
        return max(float(self.depths.mean()), 1.0) if self.depths.size else 1.0

    def longest(self) -> int:
        """Return an upper bound on a route's hops."""
        return 2 * int(self.depths.max(initial=1))


def route_table_of(network: Network, ends: Array) -> RouteTable:
    """Return the trees of the nodes in `ends`, or of an even sample of them if they are too many."""
    if network.complete:
        return RouteTable(np.empty((0, 0), np.int32), np.empty((0, 0), np.int32), np.empty(0, np.int64))
    ends = np.unique(ends)
    routes = routes_of(network, len(ends))
    evenly_spaced = np.linspace(0, len(ends) - 1, len(routes.roots)).round().astype(int)
    _grow_trees(routes, ends[evenly_spaced].astype(np.int64))
    return RouteTable(routes.parents, routes.depths, routes.depths.argmin(axis=0))


@kernel
def _grow_trees(routes: Routes, roots: Array) -> None:
    """Grow the tree of each root in the row of the same place."""
    for row in range(len(roots)):
        # Shown only this row, `tree` uses it whatever the root.
        rest = routes.roots[row : row + 1], routes.parents[row:], routes.depths[row:], routes.orders[row:]
        tree(Routes(routes.offsets, routes.neighbours, *rest), roots[row])


@routine
def extend_route(route_table: RouteTable, route: Array, last: int, target: int) -> int:
    """Append the hops from the node `route[last]` to `target`, and return the target's place in `route`."""
    source = signed(route[last])
    if len(route_table.tree_of) == 0:  # a complete graph: one hop, or none
        route[last + (source != target)] = target
        return last + (source != target)
    parents = route_table.parents[route_table.tree_of[target]]
    depths = route_table.depths[route_table.tree_of[target]]
    # Climb from both ends until they join. The source's side is written on the way, and the target's afterwards.
    fork = signed(target)
    below = 0  # the hops from `fork` down to the target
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
        route[place] = node
        node = signed(parents[node])
    return last + below
