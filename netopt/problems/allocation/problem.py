"""The allocation problem: private costs, tied by one linear constraint."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.mpi.world import World
from netopt.network.graph import Network
from netopt.problems.allocation import limits
from netopt.problems.allocation.metrics import START_TOLERANCE, AllocationMetrics
from netopt.problems.costs import BuiltIn, Cost, block_shape, finite_array
from netopt.problems.identity import identity_of
from netopt.problems.instance import VectorInstance
from netopt.problems.layout import Layout
from netopt.problems.node_costs import LocalProblem

_METHODS = ("value(nodes, x)", "gradient(nodes, x)", "lipschitz(nodes)")
_SAMPLED_COSTS = 1000


@dataclass(frozen=True)
class AllocationInstance(VectorInstance):
    """An allocation on one graph."""

    data: "Allocation"

    def identity(self) -> str:
        data = self.data
        weights = 1.0 if data.weights is None else data.weights
        return identity_of("allocation", *self.layout.shape, data.total, weights, data.lower, data.upper)

    def metrics(self, world: World, problem: LocalProblem) -> AllocationMetrics:
        return AllocationMetrics(world, problem)


class PathProblem:
    """A problem that is solved as an allocation."""

    def _network(self) -> Network | None:
        """The problem's own graph, if it has one."""
        return None

    def _instance(self, network: Network) -> VectorInstance:
        """Return the problem as it is set on this graph, or refuse a graph that does not fit."""
        raise NotImplementedError


class Allocation(PathProblem):
    """Minimise Σ f_i(x_i) subject to Σ weights_i · x_i = total, and lower_i ≤ x_i ≤ upper_i.

    `total` is a number, or one for each coordinate of a block. `weights` default to 1; a node of weight 0
    is outside the constraint and minimises its own cost. A limit is one number, one for each node, or has the
    shape of all x. `start` must meet the constraint. By default each node in the constraint starts with an equal
    part of the total, and the others at 0, as far as the limits allow.
    """

    def __init__(
        self,
        cost: BuiltIn | Cost,
        *,
        total: ArrayLike = 0.0,
        weights: ArrayLike | None = None,
        start: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> None:
        self.cost = cost
        self._shape = block_shape(cost, () if isinstance(cost, BuiltIn) else _METHODS)
        self.total = finite_array("total", total)
        self.weights = None if weights is None else finite_array("weights", weights)
        self.start = None if start is None else finite_array("start", start)
        self.lower = limits.limit_array("lower", lower, -np.inf)
        self.upper = limits.limit_array("upper", upper, np.inf)
        if self.total.shape not in ((), self._shape):
            wanted = f"one number, or {self._shape[0]}" if self._shape else "one number"
            raise InputError(f"total has the shape {self.total.shape}, unlike x_i. Give {wanted}.")
        if self.weights is not None and not self.weights.any():
            raise InputError("All weights are 0, which leaves no constraint. Give some node a weight.")

    def _instance(self, network: Network) -> AllocationInstance:
        self._check_against(network.nodes)
        return AllocationInstance(
            self, Layout(("node", "x"), network.names, (network.nodes, *self._shape)), self._notes()
        )

    def _check_against(self, nodes: int) -> None:
        if isinstance(self.cost, BuiltIn) and self.cost._size != nodes:
            raise InputError(
                f"The costs are for {self.cost._size:,} nodes, but the graph has {nodes:,}. "
                "Give one for each node, in the graph's order."
            )
        for name, values, shape in (("weights", self.weights, ()), ("start", self.start, self._shape)):
            if values is not None and values.shape != (nodes, *shape):
                raise InputError(
                    f"{name} has the shape {values.shape}. Give it {(nodes, *shape)}: one entry for each node."
                )
        if box := self._limits(nodes):
            self._check_limits(*box)
        if self.start is not None:
            terms = self._weights_of(np.arange(nodes))[:, None] * self.start.reshape(nodes, -1)
            excess = terms.sum(axis=0) - self.total
            if (abs(excess) > START_TOLERANCE * np.maximum(1, abs(terms).sum(axis=0))).any():
                raise InputError(
                    f"start misses the total by {abs(excess).max():.6g}, and steps never change the sum. "
                    "Correct start or total, or leave start out."
                )

    def _limits(self, nodes: int) -> tuple[Array, Array] | None:
        """Both with a row for each node and a column for each coordinate, unless there are none."""
        lower = self._spread("lower", self.lower, nodes)
        upper = self._spread("upper", self.upper, nodes)
        return (lower, upper) if np.isfinite(self.lower).any() or np.isfinite(self.upper).any() else None

    def _spread(self, name: str, limit: Array, nodes: int) -> Array:
        shapes = [(nodes,), (nodes, *self._shape), (1, *self._shape)] if self._shape else [(nodes,)]
        if limit.ndim and limit.shape not in shapes:
            fitting = " or ".join(map(str, dict.fromkeys(shapes)))
            raise InputError(f"{name} has the shape {limit.shape}. Give one number, or the shape {fitting}.")
        return np.broadcast_to(limit[:, None] if limit.ndim == 1 else limit, (nodes, *(self._shape or (1,))))

    def _check_limits(self, lower: Array, upper: Array) -> None:
        def entry(faulty: Array) -> tuple[tuple[int, ...], list[int]]:
            place = np.argwhere(faulty)[0].tolist()
            return tuple(place), place[: 1 + len(self._shape)]

        if (lower > upper).any():
            at, shown = entry(lower > upper)
            raise InputError(f"lower{shown} is {lower[at]:g}, above upper, which is {upper[at]:g}. Swap or mend them.")
        terms = limits.term_limits(self._weights_of(np.arange(len(lower))), lower, upper)
        limits.require_reachable(np.broadcast_to(self.total, lower.shape[1]), *terms)
        start = lower if self.start is None else self.start.reshape(lower.shape)
        if (outside := (start < lower) | (start > upper)).any():
            at, shown = entry(outside)
            raise InputError(
                f"start{shown} is {start[at]:g}, outside its limits {lower[at]:g} and {upper[at]:g}. "
                "Move it inside, or leave start out."
            )

    def _notes(self) -> tuple[str, ...]:
        sizes = np.ones(1) if self.weights is None else abs(self.weights[self.weights != 0])
        if self.start is not None or not self.total.any() or sizes.min() > 0.01 * np.median(sizes):
            return ()
        return (
            "A node of very small weight starts far out, since each starts with an equal part of the total. The gap is "
            "relative to that start, so ask for a smaller one, or give a better start.",
        )

    def _sample(self, complete: bool) -> list[Any]:
        constraint = [self.total, self.weights, self.start, self.lower, self.upper]
        if not isinstance(self.cost, BuiltIn):
            return constraint
        members = self.cost._size
        stride = 1 if complete else members // _SAMPLED_COSTS + 1
        return [*constraint, *self.cost._sample(np.arange(0, members, stride))]

    def _weights_of(self, nodes: Array) -> Array:
        return np.ones(len(nodes)) if self.weights is None else self.weights[nodes]

    def _start_of(self, nodes: Array, all_nodes: int) -> Array:
        if self.start is not None:
            return self.start.reshape(all_nodes, -1)[nodes]
        weights = self._weights_of(nodes)[:, None]
        divisors = np.where(weights == 0, np.inf, weights)
        if box := self._limits(all_nodes):
            least, most = limits.term_limits(self._weights_of(np.arange(all_nodes)), *box)
            levels = list(map(limits.common_level, np.broadcast_to(self.total, least.shape[1]), least.T, most.T))
            return np.clip(np.array(levels) / divisors, box[0][nodes], box[1][nodes]) + 0.0
        sharing = all_nodes if self.weights is None else np.count_nonzero(self.weights)
        return self.total / sharing / divisors + 0.0  # no negative zeros
