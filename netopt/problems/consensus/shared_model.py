"""Problems in which every node keeps a copy of one w, and all minimise Σ f_i(w) + h(w).

In learning, f_i is the loss of node i's rows over the number of all rows, plus 1/N of the l2 term.
"""

import math

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import inline
from netopt.compiled.native import floats_at, indices_at, integers_at
from netopt.inputs.settings import SettingError
from netopt.network.graph import Network
from netopt.problems.allocation.problem import Allocation, AllocationInstance, Sharing
from netopt.problems.batches import PARAMETERS, Pointer
from netopt.problems.composite import blocks
from netopt.problems.composite.learning import Learning
from netopt.problems.composite.problem import HINGE, LOGISTIC, Composite, Deal
from netopt.problems.consensus.projection import Consensus
from netopt.problems.costs import BuiltIn, Kernels
from netopt.problems.layout import Layout
from netopt.problems.quadratic import Quadratic

#: A row's parameters. The first four are addresses, which a float holds exactly.
_STARTS, _INDICES, _VALUES, _TARGETS, _ROWS, _LOSS, _WEIGHT, _RIDGE = range(8)
_FLATTEST = 1e-100  # the L of a node with no rows and no l2 term
_OF_COSTS = "All nodes share one w and minimise Σ f_i(w). The constraint Σ x_i = 0 plays no part."


@inline
def _prediction(rows: Pointer, x: int, own: int, r: int) -> float:
    starts = integers_at(rows[own + _STARTS])
    indices = indices_at(rows[own + _INDICES])
    values = floats_at(rows[own + _VALUES])
    z = 0.0
    for k in range(starts[r], starts[r + 1]):
        z += values[k] * rows[x + indices[k]]
    return z


def _value(rows: Pointer, width: int, n: int, nodes: Pointer, count: int, out: Pointer) -> int:
    for t in range(count):
        x = nodes[t] * width
        own = x + n + PARAMETERS
        losses = 0.0
        norm = 0.0
        for r in range(int(rows[own + _ROWS])):
            z = _prediction(rows, x, own, r)
            target = floats_at(rows[own + _TARGETS])[r]
            if rows[own + _LOSS] == LOGISTIC:
                losses += max(-target * z, 0.0) + math.log1p(math.exp(-abs(z)))
            else:
                losses += 0.5 * (z - target) * (z - target)
        for k in range(n):
            norm += rows[x + k] * rows[x + k]
        out[t] = rows[own + _WEIGHT] * losses + 0.5 * rows[own + _RIDGE] * norm
    return 0


def _gradient(rows: Pointer, width: int, n: int, nodes: Pointer, count: int, out: Pointer) -> int:
    for t in range(count):
        x = nodes[t] * width
        own = x + n + PARAMETERS
        starts = integers_at(rows[own + _STARTS])
        indices = indices_at(rows[own + _INDICES])
        values = floats_at(rows[own + _VALUES])
        ridge = rows[own + _RIDGE]
        for k in range(n):
            out[t * n + k] = ridge * rows[x + k]
        for r in range(int(rows[own + _ROWS])):
            z = _prediction(rows, x, own, r)
            target = floats_at(rows[own + _TARGETS])[r]
            slope = -target / (1 + math.exp(target * z)) if rows[own + _LOSS] == LOGISTIC else z - target
            slope *= rows[own + _WEIGHT]
            for k in range(starts[r], starts[r + 1]):
                out[t * n + indices[k]] += slope * values[k]
    return 0


class _DataCost(BuiltIn):
    _kernels = Kernels(_value, _gradient, None, None)

    def __init__(self, problem: Composite, nodes: int) -> None:
        self._problem = problem
        self._size = nodes
        self.dimension = problem.size

    def _part(self, nodes: Array) -> BuiltIn | None:
        return _HeldRows(self._problem, self._size, nodes)


class _HeldRows(BuiltIn):
    """One rank's rows of data, to which its nodes' parameters point."""

    _kernels = _DataCost._kernels

    def __init__(self, problem: Composite, all_nodes: int, nodes: Array) -> None:
        from scipy.sparse import csr_array

        matrix = problem.matrix.tocsr()
        self._held = held = blocks.take(matrix, problem.deal(matrix.shape[0], all_nodes, True), nodes)
        self._targets = np.ascontiguousarray(problem.targets[held.items], np.float64)
        ridge = float(np.max(problem.ridge)) / all_nodes
        self._terms = problem.loss, float(np.max(problem.weights)), ridge
        vectors = csr_array(
            (held.values, held.indices.view(np.int32), held.starts), shape=(len(held.items), problem.size)
        )
        norms = blocks.block_norms(vectors, Deal(np.arange(len(held.items)), held.first), blocks.squared_norms(vectors))
        self._constants = np.maximum(problem.curvature_bound() * norms + ridge, _FLATTEST)

    def _parameters(self, nodes: Array) -> list[Array]:
        held = self._held
        first = self._held.first[:-1]
        starts, indices, values, targets = (
            array.ctypes.data for array in (held.starts, held.indices, held.values, self._targets)
        )
        columns = [starts + 8 * first, indices, values, targets + 8 * first, np.diff(held.first), *self._terms]
        return [np.column_stack([np.broadcast_to(column, len(nodes)) for column in columns]).astype(np.float64)]

    def _lipschitz(self, nodes: Array) -> Array:
        return self._constants


def shared(problem: object, network: Network, method: str) -> AllocationInstance:
    """The problem as `method`, one that seeks agreement, solves it."""
    if isinstance(problem, Learning):
        return _of_data(problem._composite(network), network, method)
    if isinstance(problem, Consensus):
        layout = problem._instance(network).layout
        weights = problem._weights_on(network)
        values = problem._values
        allocation = Allocation(Quadratic(weights, values), weights=weights, start=values)
        return AllocationInstance(allocation, layout, sharing=Sharing(averaging=True))
    if not isinstance(problem, Allocation):
        raise _refusal(method, "this problem", "it is for learning, averaging and sums of costs")
    limited = problem._limits(network.nodes) is not None
    if limited or problem.total.any() or problem.weights is not None or problem.start is not None:
        raise _refusal(
            method, "an allocation", "all its nodes share one w, so it has no total, weights, start or limits"
        )
    problem._check_against(network.nodes)
    size = math.prod(problem._shape)
    return AllocationInstance(
        problem, Layout(("feature", "weight"), range(size), (size,)), (_OF_COSTS,), sharing=Sharing()
    )


def _of_data(problem: Composite, network: Network, method: str) -> AllocationInstance:
    for reason, found in (
        ("it needs a smooth loss", problem.loss == HINGE),
        ("it needs a convex penalty", not problem.penalty.convex),
        ("it has no chain to weigh the rows", problem.by_visits),
    ):
        if found:
            raise _refusal(method, f"this {problem.kind} problem", reason)
    start = np.tile(problem.start(), (network.nodes, 1)) if problem.penalty.boxed else None
    allocation = Allocation(_DataCost(problem, network.nodes), start=start)
    return AllocationInstance(allocation, problem.layout, problem.notes, sharing=Sharing(problem.penalty, problem))


def _refusal(method: str, problem: str, reason: str) -> SettingError:
    message = f"method.kind is {method}, which cannot solve {problem}: {reason}."
    return SettingError(f"{message} Leave the method out, to get one that can.", "method.kind")
