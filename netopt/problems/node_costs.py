"""One rank's part of a problem of vectors: the state and the costs of its own members, and no others."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from netopt.arrays import Array, aligned_rows, pieces
from netopt.compiled.callbacks import Guard, address_of
from netopt.compiled.jit import c_function, kernel
from netopt.errors import InputError
from netopt.network.partition import Partition
from netopt.problems.allocation.limits import limited_optimum
from netopt.problems.batches import (
    INVERSE_L,
    PANEL_SIGNATURE,
    PARAMETERS,
    PROTOTYPE,
    SIGNATURE,
    WEIGHT,
    BatchCost,
    evaluate_all,
)
from netopt.problems.constraints import WeightedSum
from netopt.problems.costs import AddUp, BuiltIn, Cost, Optimum
from netopt.problems.user_costs import UserCost

_COMPILED_BATCH = 256  # floats, so that a batch's rows stay in the first-level cache
_PYTHON_BATCH = 2**16
_LARGEST = 1e150  # so that a square is finite
_MOST_PROBED_COORDINATES = 2000
_MOST_PROBED_NUMBERS = 10**8


class Sizes(NamedTuple):
    """Sums over all nodes, in the objective's unit. A constant added to a positive cost changes none of them."""

    cancelling: float  # what the negative costs take from the positive ones
    sensitivity: float  # Σ |g · x|, by which rounding in x reaches the objective
    steps: float  # Σ ‖g‖² / L
    reach: float  # Σ L ‖x‖²

    @property
    def scale(self) -> float:
        """The size of the changes in the objective that are to be expected."""
        return self.steps + self.reach


class Members:
    """Those who hold a vector and a cost: the nodes, or with `hosts` several at a node, as generators at a bus."""

    def __init__(self, nodes: Partition, hosts: Array | None = None) -> None:
        self.node_partition = nodes
        self.hosts = hosts
        #: The partition of the members. Each is on the rank of its node.
        self.partition = nodes if hosts is None else Partition(nodes.owners()[hosts], nodes.ranks)
        self.count = len(self.partition.addresses)

    def nodes(self) -> Array:
        """Return the node of each member."""
        return np.arange(self.count) if self.hosts is None else self.hosts


class NodeData(Protocol):
    """The costs, the starts and the limits of all members, from which each rank takes its own."""

    cost: BuiltIn | Cost
    total: Array
    _shape: tuple[int, ...]  # of one member's x

    def _limits(self, nodes: int) -> tuple[Array, Array] | None:
        """Return the lower and upper limits, with a row for each of so many members, or None if there are none."""

    def _start_of(self, nodes: Array, all_nodes: int) -> Array:
        """Return the first x of some members."""

    def _weights_of(self, nodes: Array) -> Array:
        """Return the weights of some members in the constraint."""

    def _sample(self, complete: bool) -> list[Any]:
        """Return data that tell these from others. See `Instance.sample`."""


class LocalProblem:
    """The members of one rank, as rows of one table (see `netopt.problems.batches`).

    A row ends in the limits, if there are any, and then `spare` columns for the method's own use.
    """

    #: What a step on a path must keep, when links distort its messages.
    constraint = WeightedSum()

    def __init__(self, data: NodeData, members: Members, rank: int, names: Sequence[Hashable], spare: int = 0) -> None:
        self.members = members
        #: The numbers of this rank's members, among all.
        self.nodes = members.partition.nodes_of(rank)
        nodes = self.nodes
        box = data._limits(members.count)
        # The rows point to the data of the cost's own part, so that has to stay.
        self._part = data.cost._part(nodes) if isinstance(data.cost, BuiltIn) else None
        cost = self._part or data.cost
        self.shape = data._shape
        self.dimension = self.shape[0] if self.shape else 1
        self.total = np.broadcast_to(data.total, self.dimension).copy()
        self._lay_out(cost._parameters(nodes) if isinstance(cost, BuiltIn) else [], box, spare)
        self.x[:] = data._start_of(nodes, members.count)
        self.weights[:] = data._weights_of(nodes)

        #: One number: the gradients that the method has taken here. Those of `gradients` are not among them.
        self.taken = np.zeros(1, np.int64)
        self._user: UserCost | None = None
        self.radii: Array | None = None
        self._known_optimum: Optimum | None = None
        if isinstance(cost, BuiltIn):
            self._kernels = cost._kernels
            self.convexity = cost._convexity(nodes)
            self._addresses = [c_function(function, SIGNATURE).address for function in cost._kernels[:2]]
            with np.errstate(over="ignore"):
                lipschitz: Any = cost._lipschitz(nodes)
        else:
            user = UserCost(cost, self.shape, nodes, self.rows)
            self._user = user
            self._addresses = [address_of(user.value), address_of(user.gradient)]
            self._known_optimum = user.optimum()
            lipschitz = user.constants("lipschitz")
            self.convexity = user.constants("strong_convexity")
            self.radii = user.constants("level_radius")
        self.guard = self._user.guard if self._user else Guard()
        self._check_start(lipschitz, nodes, names)
        self.rows[:, self.dimension + INVERSE_L] = 1 / lipschitz

    def _lay_out(self, blocks: list[Array], box: tuple[Array, Array] | None, spare: int) -> None:
        """Make the rows from blocks of parameters and the limits, and name their parts."""
        n = self.dimension
        self.first_limit = n + PARAMETERS + sum(block.shape[1] for block in blocks)
        self.first_spare = self.first_limit + (2 * n if box else 0)
        self.rows = aligned_rows(len(self.nodes), self.first_spare + spare)
        blocks += [limit[self.nodes] for limit in box or ()]
        for piece in pieces(len(self.rows)) if blocks else ():
            self.rows[piece, n + PARAMETERS : self.first_spare] = np.hstack([block[piece] for block in blocks])
        self.x = self.rows[:, :n]
        self.weights = self.rows[:, n + WEIGHT]
        self.parameters = self.rows[:, n + PARAMETERS : self.first_limit]
        self.spare = self.rows[:, self.first_spare : self.first_spare + spare]
        self.limits = np.split(self.rows[:, self.first_limit : self.first_spare], 2, axis=1) if box else None

    @property
    def given_optimum(self) -> float | None:
        return self._known_optimum and self._known_optimum.value

    def _check_start(self, lipschitz: Array, nodes: Array, names: Sequence[Hashable]) -> None:
        weights = np.where(self.weights == 0, 1, abs(self.weights))
        checks: list[tuple[str, Array, Array | bool, str]] = [
            ("Lipschitz constant", lipschitz, lipschitz > 1 / _LARGEST, "Give a positive bound on its curvature."),
            ("weight", weights, (weights > 1e-50) & (weights < 1e50), "Rescale the constraint."),
            ("cost at the start", self.values(), True, "Mend the cost, or give a start where it is finite."),
            ("gradient at the start", abs(self.gradients()).max(axis=1), True, "Mend the cost, or the start."),
        ]
        self.guard.raise_failure()
        if self.convexity is not None:
            within = (self.convexity >= 0) & (self.convexity <= lipschitz)
            checks.append(("strong convexity", self.convexity, within, "Give one from 0 to its Lipschitz constant."))
        if self.radii is not None:
            checks.append(("level radius", self.radii, self.radii > 0, "Give a positive one."))
        for what, values, fine, remedy in checks:
            bad = ~(fine & (abs(values) < _LARGEST))
            if bad.any():
                raise InputError(f"Node {names[nodes[bad.argmax()]]} has the {what} {values[bad.argmax()]:g}. {remedy}")

    def batch_cost(self, at_least: int = 1) -> BatchCost:
        """The cost for a kernel that takes `at_least` nodes at once."""
        batch = max(at_least, (_PYTHON_BATCH if self._user else _COMPILED_BATCH) // self.dimension)
        value, gradient = map(np.uint64, self._addresses)
        return BatchCost(self.rows, self.dimension, value, gradient, batch, self.taken)

    def panel_gradient(self) -> np.uint64 | None:
        """The address of that function, if the cost has one."""
        function = self._kernels.panel_gradient if self.dimension == 1 and not self._user else None
        return np.uint64(c_function(function, PANEL_SIGNATURE).address) if function else None

    def values(self, x: Array | None = None) -> Array:
        return self._evaluate(x, of_gradient=False)[:, 0]

    def gradients(self, x: Array | None = None) -> Array:
        return self._evaluate(x, of_gradient=True)

    def _evaluate(self, x: Array | None, of_gradient: bool) -> Array:
        """At the nodes' own x, unless another is given."""
        cost = self.batch_cost()
        out = np.empty((len(self.rows), self.dimension if of_gradient else 1))
        if x is not None:
            own = self.x.copy()
            self.x[:] = x
        _evaluate_all(cost, of_gradient, np.empty(cost.batch, np.uint32), out)
        if x is not None:
            self.x[:] = own
        return out

    def evaluate_one(self, row: int, x: Any, of_gradient: bool) -> Array:
        """One node's value or gradient at any x, for a user's method. A gradient is counted."""
        self.taken[0] += of_gradient
        numbers = self.rows[row]
        out = np.empty(self.dimension)
        index = np.array([row], np.uint32)
        own = numbers[: self.dimension].copy()
        numbers[: self.dimension] = x
        rows, nodes, answer = (array.ctypes.data for array in (self.rows, index, out))
        PROTOTYPE(self._addresses[of_gradient])(rows, len(numbers), self.dimension, nodes, 1, answer)
        numbers[: self.dimension] = own
        return out

    def sizes(self, x: Array | None, gradients: Array, add_up: AddUp) -> Sizes:
        """Return the sizes at one x for all nodes, or else at each node's own. `gradients` are those there."""
        values = self.values(x)
        points = self.x if x is None else np.broadcast_to(x, self.x.shape)

        def terms(piece: slice) -> Array:
            gradient = gradients[piece]
            point = points[piece]
            inverse_l = self.rows[piece, self.dimension + INVERSE_L]
            return np.column_stack(
                [
                    2 * np.maximum(-values[piece], 0),
                    abs(gradient * point).sum(axis=1),
                    (gradient**2).sum(axis=1) * inverse_l,
                    (point**2).sum(axis=1) / inverse_l,
                ]
            )

        with np.errstate(all="ignore"):
            return Sizes(*add_up(map(terms, pieces(*self.x.shape))).tolist())

    def curvatures(self, x: Array, all_nodes: int) -> Array:
        """Return each node's curvature along each coordinate at x, from 0 to its L, by differences of the gradient.

        That takes a gradient for each coordinate. Where there are too many, or just one, it is L.
        """
        n = self.dimension
        lipschitz = np.broadcast_to(self.lipschitz()[:, None], self.x.shape)
        if n == 1 or n > _MOST_PROBED_COORDINATES or all_nodes * n * n > _MOST_PROBED_NUMBERS:
            return lipschitz
        x = np.broadcast_to(x, self.x.shape)
        gradients = self.gradients(x)
        found = np.empty(x.shape)
        for k in range(n):
            moved = x.copy()
            moved[:, k] += 1e-4 * (1 + abs(x[:, k]))
            found[:, k] = (self.gradients(moved)[:, k] - gradients[:, k]) / (moved[:, k] - x[:, k])
        return np.clip(np.nan_to_num(found), 0, lipschitz)

    def lipschitz(self) -> Array:
        return 1 / self.rows[:, self.dimension + INVERSE_L]

    def constants(self) -> Array:
        """L_i / w_i², the Lipschitz constants in the variables w_i x_i; infinite for a weight of 0."""
        with np.errstate(divide="ignore"):
            return 1 / (self.rows[:, self.dimension + INVERSE_L] * self.weights**2)

    def optimum(self, add_up: AddUp) -> Optimum | None:
        if self._user:
            return self._known_optimum
        found = None
        with np.errstate(all="ignore"):
            if self.limits and self._kernels.separable:
                found = limited_optimum(self.best_x, self.values, self.weights, self.total, add_up)
            elif self._kernels.optimum and not self.limits:
                found = self._kernels.optimum(self.parameters, self.weights, self.total, add_up)
        return found if found and np.isfinite(found.value) else None

    def best_x(self, price: Array) -> Array:
        """What each node of a built-in cost would choose at this price."""
        assert self._kernels.respond
        x = self._kernels.respond(self.parameters, self.weights, price)
        return np.clip(x, self.limits[0], self.limits[1]) if self.limits else x

    def cost_warnings(self, names: Sequence[Hashable]) -> dict[str, str]:
        return self._user.cost_warnings(names, self.lipschitz()) if self._user else {}


@kernel
def _evaluate_all(cost: BatchCost, of_gradient: bool, nodes: Array, out: Array) -> None:
    evaluate_all(cost, cost.gradient if of_gradient else cost.value, nodes, out)
