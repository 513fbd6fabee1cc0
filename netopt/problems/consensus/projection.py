"""Consensus and projection: minimise Σ g_i(v) over the intersection of sets Q_i, with g_i(v) = ½ σ_i ‖v − c_i‖².

The dual is an allocation with Σ x_i = 0. Node i's estimate u_i is the point of Q_i nearest to c_i + x_i / σ_i, and

    f_i(x_i) = ⟨x_i, u_i⟩ − g_i(u_i),      ∇f_i = u_i,      L_i = 1 / σ_i.

Source: Necoara, Nesterov and Glineur, section 5, which gives twice that L_i for a projection.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netopt.arrays import Array
from netopt.compiled.jit import inline
from netopt.errors import InputError, quoted, some
from netopt.inputs.cells import by_name
from netopt.network.graph import Network
from netopt.problems.allocation.problem import Allocation, AllocationInstance, PathProblem
from netopt.problems.batches import PARAMETERS, Pointer
from netopt.problems.consensus.convex_sets import BALL, BOX, HALFSPACE, HYPERPLANE, Sets, intersect, parse_sets
from netopt.problems.costs import BuiltIn, Kernels, finite_array
from netopt.problems.layout import Layout

#: A row's parameters: these three, then c, and then the set's two vectors.
SIGMA, _KIND, _SIZE, CENTRE = range(4)
_MOST_SOLVED = 300_000  # coordinates of all sets
_ACCURACY = 1e-9  # of the reference solver's value
_TOUCHING = "The sets only touch, so the dual may have no optimum, and the run may be very slow. Enlarge one a little."


@inline
def _target(rows: Pointer, x: int, n: int, k: int) -> float:
    return rows[x + n + PARAMETERS + CENTRE + k] + rows[x + k] / rows[x + n + PARAMETERS + SIGMA]


@inline
def _pull(rows: Pointer, x: int, n: int) -> float:
    """How far the target must move: as a share of the way to a ball's centre, or against a unit normal."""
    own = x + n + PARAMETERS
    total = 0.0
    kind = rows[own + _KIND]
    size = rows[own + _SIZE]
    first = own + CENTRE + n
    if kind == BALL:
        for k in range(n):
            total += (_target(rows, x, n, k) - rows[first + k]) ** 2
        return 1 - size / math.sqrt(total) if total > size * size else 0.0
    if kind >= HALFSPACE:
        for k in range(n):
            total += _target(rows, x, n, k) * rows[first + k]
        return total - size if kind == HYPERPLANE or total > size else 0.0
    return 0.0


@inline
def _estimate(rows: Pointer, x: int, n: int, k: int, pull: float) -> float:
    own = x + n + PARAMETERS
    target = _target(rows, x, n, k)
    kind = rows[own + _KIND]
    first = rows[own + CENTRE + n + k]
    if kind == BOX:
        return min(max(target, first), rows[own + CENTRE + 2 * n + k])
    return target - pull * (target - first if kind == BALL else first)


def _value(rows: Pointer, width: int, n: int, nodes: Pointer, count: int, out: Pointer) -> int:
    for t in range(count):
        x = nodes[t] * width
        own = x + n + PARAMETERS
        pull = _pull(rows, x, n)
        total = 0.0
        for k in range(n):
            u = _estimate(rows, x, n, k, pull)
            total += rows[x + k] * u - 0.5 * rows[own + SIGMA] * (u - rows[own + CENTRE + k]) ** 2
        out[t] = total
    return 0


def _gradient(rows: Pointer, width: int, n: int, nodes: Pointer, count: int, out: Pointer) -> int:
    for t in range(count):
        x = nodes[t] * width
        pull = _pull(rows, x, n)
        for k in range(n):
            out[t * n + k] = _estimate(rows, x, n, k, pull)
    return 0


class Conjugates(BuiltIn):
    _kernels = Kernels(_value, _gradient, None, None)

    def __init__(self, sigma: Array, centres: Array, sets: Sets | None) -> None:
        self._sigma = sigma
        self._centres = centres.reshape(len(sigma), -1)
        self._sets = sets
        self._size = len(sigma)
        self.dimension = centres.shape[1] if centres.ndim == 2 else None

    def _parameters(self, nodes: Array) -> list[Array]:
        kinds, sizes, firsts, seconds = self._sets or Sets.spaces(self._size, self._centres.shape[1])
        heads = np.column_stack([self._sigma[nodes], kinds[nodes], sizes[nodes]])
        return [heads, self._centres[nodes], firsts[nodes], seconds[nodes]]

    def _lipschitz(self, nodes: Array) -> Array:
        return 1 / self._sigma[nodes]

    def _convexity(self, nodes: Array) -> Array | None:
        return None if self._sets else self._lipschitz(nodes)


class Primal(NamedTuple):
    """What the reference solver found."""

    point: Array | None = None
    value: float | None = None
    sure: bool = False  # that the sets meet
    ball: tuple[Array, Array] | None = None  # radii of balls inside all sets, and the most that Σ g_i is on each
    notes: tuple[str, ...] = ()
    error: float = 0.0  # the most by which the value may be off


def _node_weights(weights: Array | None, nodes: int) -> Array:
    if weights is not None and weights.shape not in ((), (nodes,)):
        raise InputError(f"weights has the shape {weights.shape}. Give one for each of the {nodes:,} nodes.")
    return np.broadcast_to(1.0 if weights is None else weights, nodes)


def _positive(weights: ArrayLike | None) -> Array | None:
    array = None if weights is None else finite_array("weights", weights)
    if array is not None and (array <= 0).any():
        raise InputError(f"weights include {array.min():g}. Give numbers above 0.")
    return array


class Consensus(PathProblem):
    """The nodes agree on the weighted mean of their values, which minimises Σ ½ weights_i ‖v − values_i‖².

    `values` has the shape (N,) or (N, n). The result has each node's estimate.
    """

    def __init__(self, values: ArrayLike, *, weights: ArrayLike | None = None) -> None:
        self._values = finite_array("values", values)
        self._weights = _positive(weights)
        if self._values.ndim not in (1, 2) or not self._values.size:
            raise InputError(f"values has the shape {self._values.shape}. Give an entry for each node.")

    def _weights_on(self, network: Network) -> Array:
        return _node_weights(self._weights, network.nodes)

    def _instance(self, network: Network) -> AllocationInstance:
        if len(self._values) != network.nodes:
            raise InputError(
                f"values has {len(self._values):,} entries. Give one for each of the {network.nodes:,} nodes."
            )
        weights = self._weights_on(network)
        values = self._values.reshape(network.nodes, -1)

        def primal() -> Primal:
            mean = values[0] + np.average(values - values[0], axis=0, weights=weights)
            return Primal(mean, 0.5 * math.fsum(weights * ((values - mean) ** 2).sum(axis=1)), sure=True)

        layout = Layout(("node", "x"), network.names, self._values.shape)
        return AllocationInstance(Allocation(Conjugates(weights, self._values, None)), layout, primal=primal)


class Projection(PathProblem):
    """The nodes agree on the point v of all their sets that is nearest to `point`. The objective is ‖v − point‖².

    A set is a mapping: `{"kind": "ball", "center": c, "radius": r}`, `{"kind": "box", "lower": l, "upper": u}`, or
    `{"kind": "halfspace", "normal": a, "offset": b}` for a · v ≤ b, and likewise `"hyperplane"`. Each goes to the
    `node` that it names, or else to the first node without one. `weights` split the objective among the nodes, and
    change only the way to the answer. The result has each node's estimate.
    """

    def __init__(
        self, point: ArrayLike, sets: Sequence[Mapping[str, Any]], *, weights: ArrayLike | None = None
    ) -> None:
        self._point = finite_array("point", point)
        self._weights = _positive(weights)
        if self._point.ndim > 1 or not self._point.size:
            raise InputError(f"point has the shape {self._point.shape}. Give one list of coordinates.")
        self._sets, self._named_nodes = (sets, []) if isinstance(sets, Sets) else parse_sets(sets, self._point.size)

    def _dealt(self, names: Sequence[Hashable]) -> Sets:
        if (count := len(self._sets.kinds)) > len(names):
            raise InputError(
                f"sets has {count:,} entries, and a node holds one. Use a graph of {count:,} nodes or more."
            )
        owners = np.full(count, -1)
        if named := {row: name for row, name in enumerate(self._named_nodes) if name is not None}:
            position = by_name(names)
            for row, name in named.items():
                if str(name) not in position:
                    raise InputError(
                        f"sets[{row}]: no free node is named {quoted(name)}. Give each set one of {some(names)}."
                    )
                owners[row] = position.pop(str(name))
        owners[owners < 0] = np.setdiff1d(np.arange(len(names)), owners)[: (owners < 0).sum()]
        dealt = Sets.spaces(len(names), self._point.size)
        for column, given in zip(dealt, self._sets, strict=True):
            column[owners] = given
        return dealt

    def _instance(self, network: Network) -> AllocationInstance:
        sets = self._dealt(network.names)
        weights = _node_weights(self._weights, network.nodes)
        centres = np.broadcast_to(self._point, (network.nodes, *self._point.shape))
        allocation = Allocation(Conjugates(2 * weights / weights.sum(), centres, sets))
        layout = Layout(("node", "x"), network.names, centres.shape)
        return AllocationInstance(allocation, layout, primal=lambda: _project(sets, self._point.ravel(), network.names))


def _project(sets: Sets, point: Array, names: Sequence[Hashable]) -> Primal:
    if np.count_nonzero(sets.kinds) * len(point) > _MOST_SOLVED:
        return Primal()
    nearest, inner, depth = intersect(sets, point, names)
    value = None if nearest is None else float(((nearest - point) ** 2).sum())
    error = _ACCURACY * (value or 0.0)
    if nearest is None or inner is None:
        touching = value != 0 and BALL in sets.kinds and HYPERPLANE not in sets.kinds
        return Primal(nearest, value, notes=(_TOUCHING,) if touching else (), error=error)
    shares = np.geomspace(1e-6, 1, 60)  # of the way from the nearest point to the inner one
    farthest = np.linalg.norm(nearest + shares[:, None] * (inner - nearest) - point, axis=1) + shares * depth
    return Primal(nearest, value, sure=True, ball=(shares * depth, farthest**2), error=error)
