"""The check that the paths of τ nodes reach every node, and link all nodes that share the constraint.

That is the condition λ₂(G_τ) > 0. A connected graph guarantees it only for τ ≤ 3 with every node coupled.
The question is NP-hard for large τ, so the search has a budget and may end undecided.
"""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import inline, kernel, routine, signed
from netopt.network.graph import Network

# How the search for one path may end.
_FOUND = 1
_NONE = 0
_UNDECIDED = -1

# The arcs that may be tried on any graph. A large graph is allowed more.
_BUDGET = 200_000_000
_BUDGET_FOR_A_PATH = 2_000_000


class Coverage(NamedTuple):
    """The result of the check. With its defaults, the paths reach and link all nodes."""

    missed: int | None = None  # a node that lies on no path
    apart: tuple[int, int] | None = None  # two coupled nodes that no chain of paths links
    decided: bool = True  # False if the search ran out of its budget


class _Search(NamedTuple):
    """The state of the depth-first search for paths."""

    offsets: Array
    neighbours: Array
    coupled: Array  # whether each node shares the constraint
    parent: Array  # a union-find over the coupled nodes
    covered: Array  # whether each node is known to lie on a path
    taken: Array  # whether each node is in the path being built
    path: Array
    cursors: Array  # for each length of the path, the next arc to try
    tips: Array  # for each length of the path, the node at the end that is growing
    turned: Array  # for each length of the path, whether it grows at its first end, since the other is exhausted
    budget: Array  # one number: the arcs that may still be tried
    most_for_a_path: int  # the arcs that may be tried to complete one path


def coverage(network: Network, tau: int, coupled: Array) -> Coverage:
    """Check that the paths of τ nodes reach every node, and link those that are `coupled` by the constraint."""
    if network.complete or (tau <= 3 and coupled.all()):
        return Coverage()
    nodes = network.nodes
    search = _Search(
        network.offsets,
        network.neighbours,
        coupled,
        parent=np.arange(nodes),
        covered=np.zeros(nodes, bool),
        taken=np.zeros(nodes, bool),
        path=np.empty(tau, np.int64),
        cursors=np.empty(tau + 1, np.int64),
        tips=np.empty(tau + 1, np.int64),
        turned=np.empty(tau + 1, bool),
        budget=np.array([_BUDGET + 20 * tau * network.edges]),
        most_for_a_path=_BUDGET_FOR_A_PATH + 4 * nodes,
    )
    missed = _cover(search, np.argsort(network.degrees(), kind="stable"))
    if missed >= 0:
        return Coverage(missed=missed)
    exhaustive = _link(search, np.empty(tau, np.int64))
    groups = np.flatnonzero(coupled & (search.parent == np.arange(nodes)))
    if len(groups) == 1:
        return Coverage(decided=bool(search.covered.all()))
    return Coverage(apart=(int(groups[0]), int(groups[1]))) if exhaustive else Coverage(decided=False)


@inline
def _root(parent: Array, node: int) -> int:
    """Return the node that stands for this node's group in the union-find."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@inline
def _join_path(search: _Search) -> None:
    """Mark the nodes of the finished path as covered, and join its coupled nodes into one group."""
    group = -1
    for node in search.path:
        search.covered[node] = True
        if search.coupled[node]:
            root = _root(search.parent, node)
            group = root if group < 0 else group
            search.parent[max(root, group)] = min(root, group)
            group = min(root, group)


@routine
def _complete_path(search: _Search, given: int) -> int:
    """Grow the first `given` nodes of `path`, at either end, to τ nodes, and join those. Return how it ended."""
    offsets = search.offsets
    path = search.path
    cursors = search.cursors
    tips = search.tips
    turned = search.turned
    length = given
    allowed = min(search.budget[0], search.most_for_a_path)
    tips[length] = path[given - 1]
    cursors[length] = offsets[path[given - 1]]
    turned[length] = False
    while given <= length < len(path) and allowed > 0:
        if cursors[length] < offsets[tips[length] + 1]:
            node = signed(search.neighbours[cursors[length]])
            cursors[length] += 1
            allowed -= 1
            search.budget[0] -= 1
            if not search.taken[node]:
                path[length] = node
                search.taken[node] = True
                length += 1
                tips[length] = node
                cursors[length] = offsets[node]
                turned[length] = turned[length - 1]
        elif not turned[length]:
            tips[length] = path[0]
            cursors[length] = offsets[path[0]]
            turned[length] = True
        else:
            length -= 1
            search.taken[path[length]] = length < given
    for k in range(given, length):
        search.taken[path[k]] = False
    if length == len(path):
        _join_path(search)
        return _FOUND
    return _NONE if length < given else _UNDECIDED


@kernel
def _cover(search: _Search, order: Array) -> int:
    """Find a path through each node. Return one that has none, or -1."""
    for node in order:
        if not search.covered[node]:
            search.path[0] = node
            search.taken[node] = True
            outcome = _complete_path(search, signed(1))
            search.taken[node] = False
            if outcome == _NONE:
                return node
    return -1


@kernel
def _link(search: _Search, cursors: Array) -> bool:
    """Look for a path through each two coupled nodes, not yet joined, with only uncoupled ones between.

    Return whether every search came to an end.
    """
    path = search.path
    offsets = search.offsets
    exhaustive = True
    for start in range(len(search.parent)):
        if not search.coupled[start]:
            continue
        last = 0
        path[0] = start
        cursors[0] = offsets[start]
        search.taken[start] = True
        while last >= 0:
            if cursors[last] == offsets[path[last] + 1]:
                search.taken[path[last]] = False
                last -= 1
                continue
            search.budget[0] -= 1
            if search.budget[0] <= 0:
                return False
            node = signed(search.neighbours[cursors[last]])
            cursors[last] += 1
            if search.taken[node]:
                continue
            if not search.coupled[node]:
                if last + 2 < len(path):
                    last += 1
                    path[last] = node
                    cursors[last] = offsets[node]
                    search.taken[node] = True
            elif _root(search.parent, node) != _root(search.parent, start):
                path[last + 1] = node
                search.taken[node] = True
                exhaustive &= _complete_path(search, last + 2) != _UNDECIDED
                search.taken[node] = False
    return exhaustive
