"""Consensus and projection: minimise Σ g_i(v) over the intersection of sets Q_i, with g_i(v) = ½ σ_i ‖v − c_i‖².

The nodes solve the dual, which is an allocation with Σ x_i = 0 (see `netopt.problems.consensus.conjugates`).
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netopt.arrays import Array
from netopt.errors import InputError, quoted, some
from netopt.inputs.cells import by_name
from netopt.mpi.world import World
from netopt.network.graph import Network
from netopt.problems.allocation.problem import Allocation, PathProblem
from netopt.problems.consensus.conjugates import Conjugates
from netopt.problems.consensus.convex_sets import BALL, HYPERPLANE, Sets, intersect, parse_sets
from netopt.problems.consensus.projection_metrics import Primal, ProjectionMetrics
from netopt.problems.costs import finite_array
from netopt.problems.identity import identity_of
from netopt.problems.instance import Traits, VectorInstance
from netopt.problems.layout import Layout
from netopt.problems.node_costs import LocalProblem

_MOST_SOLVED = 300_000  # coordinates of all sets
_ACCURACY = 1e-9  # of the reference solver's value
_TOUCHING = "The sets only touch, so the dual may have no optimum, and the run may be very slow. Enlarge one a little."


@dataclass(frozen=True, kw_only=True)
class DualInstance(VectorInstance):
    """The dual of a consensus or a projection, on one graph."""

    solve_primal: Callable[[], Primal]  # finds the reference solution, on rank 0

    def identity(self) -> str:
        return identity_of("agreement", *self.layout.shape)

    def traits(self) -> Traits:
        return Traits(dual=True)

    def metrics(self, world: World, problem: LocalProblem) -> ProjectionMetrics:
        return ProjectionMetrics(world, problem, self.solve_primal)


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

    def _instance(self, network: Network) -> DualInstance:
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
        return DualInstance(Allocation(Conjugates(weights, self._values, None)), layout, solve_primal=primal)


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

    def _instance(self, network: Network) -> DualInstance:
        sets = self._dealt(network.names)
        weights = _node_weights(self._weights, network.nodes)
        centres = np.broadcast_to(self._point, (network.nodes, *self._point.shape))
        allocation = Allocation(Conjugates(2 * weights / weights.sum(), centres, sets))
        layout = Layout(("node", "x"), network.names, centres.shape)
        return DualInstance(allocation, layout, solve_primal=lambda: _project(sets, self._point.ravel(), network.names))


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
