"""What the primal coordinate methods share: a node holds columns and their variables.

The token carries the residual Mx − b (for the logistic loss, the margins), and then all of x if the user's own f
needs it.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.callbacks import Guard
from netopt.compiled.jit import at, inline, kernel
from netopt.compiled.native import call
from netopt.errors import InputError
from netopt.language.token_methods import TokenContext
from netopt.problems.composite import blocks
from netopt.problems.composite.blocks import Blocks, add_multiple, dot
from netopt.problems.composite.problem import EXCESS, HINGE, LOGISTIC, SQUARED, Composite
from netopt.problems.composite.reference import loss_values
from netopt.problems.composite.smooth import OwnFunction
from netopt.problems.penalties import Penalty, penalty_value, prox


def why_unsuitable(problem: Composite) -> str | None:
    if problem.loss == HINGE:
        return "it needs a smooth loss"
    if problem.transitions is not None:
        return "it needs columns, and a state knows only its own row"
    return "it needs columns, and the weights belong to the nodes of the rows" if problem.by_visits else None


class Objective(NamedTuple):
    """The terms of one rank's variables."""

    columns: Blocks
    loss: int
    weight: float
    rows: int
    ridge: Array
    centre: Array
    penalty: Penalty
    own: np.uint64  # the address of the user's gradient, or 0
    nodes: Array  # each node's number in the graph
    gradient: Array  # room for one block's


@inline
def partial_derivative(f: Objective, j: int, x: float, token: Array) -> float:
    """Without the user's f."""
    columns = f.columns
    total = 0.0
    if f.loss == SQUARED:
        total = dot(columns, j, token)
    else:
        for k in range(columns.starts[at(j)], columns.starts[at(j + 1)]):
            r = token[columns.indices[at(k)]]
            total += columns.values[at(k)] * (max(r, 0.0) if f.loss == EXCESS else -1 / (1 + math.exp(r)))
    return f.weight * total + f.ridge[at(j)] * (x - f.centre[at(j)])


@inline
def block_gradient(f: Objective, node: int, x: Array, token: Array) -> None:
    """Leave a node's gradient in `f.gradient`."""
    first = f.columns.first[at(node)]
    if f.own:
        call(f.own, (f.nodes[at(node)], token[f.rows :], f.gradient))
    for j in range(first, f.columns.first[at(node + 1)]):
        own = f.gradient[at(j - first)] if f.own else 0.0
        f.gradient[at(j - first)] = own + partial_derivative(f, j, x[at(j)], token)


@inline
def push(f: Objective, j: int, change: float, token: Array) -> None:
    """Tell the token that variable j has changed."""
    add_multiple(f.columns, j, change, token)
    if f.own:
        token[at(f.rows + f.columns.items[at(j)])] += change


class Columns:
    """The columns as they are dealt, with the Lipschitz constants of all variables and of all blocks."""

    def __init__(self, context: TokenContext, tokens: int = 1) -> None:
        problem = context.problem
        network = context.network
        self.problem = problem
        self._nodes = context.nodes
        self._tokens = tokens
        self.deal = problem.deal(problem.size, network.nodes, False)
        self._once = context.once
        self.holders = self.deal.holders()
        self._vectors = problem.matrix.tocsc().T
        self._norms = blocks.squared_norms(self._vectors)
        self.own = problem.own and OwnFunction(problem.own, problem.layout.shape)
        self._own_constants = self.own.constants(network.names) if self.own else np.zeros(network.nodes)
        coupling = problem.curvature_bound() * self._norms + self._own_constants[self.holders]
        self.constants: Array = tokens * coupling + problem.ridge

    @functools.cached_property
    def block_constants(self) -> Array:
        ridge = np.zeros(len(self._own_constants))
        np.maximum.at(ridge, self.holders, self.problem.ridge)
        norms = self._once("block norms", blocks.block_norms, self._vectors, self.deal, self._norms)
        return self._tokens * (self.problem.curvature_bound() * norms + self._own_constants) + ridge

    def objective(self) -> Objective:
        problem = self.problem
        columns = blocks.take(self._vectors, self.deal, self._nodes)
        if problem.loss == LOGISTIC:  # the labels go into the columns, so that the token need not carry them
            borrowed = np.may_share_memory(columns.values, problem.matrix.data)
            signed = np.empty_like(columns.values) if borrowed else columns.values
            blocks.scale_entries(columns.indices, columns.values, problem.targets, signed)
            columns = columns._replace(values=signed)
        ridge, centre = (np.broadcast_to(part, problem.size)[columns.items] for part in (problem.ridge, problem.centre))
        return Objective(
            columns,
            problem.loss,
            float(np.max(problem.weights)),
            problem.matrix.shape[0],
            ridge,
            centre,
            problem.penalty,
            np.uint64(self.own.address if self.own else 0),
            self._nodes.astype(np.int64),
            np.empty(self.deal.sizes().max()),
        )

    def first_token(self) -> Array:
        problem = self.problem
        start = self.problem.start()
        if self.own:
            gradients = [self.own.gradient(int(node), start) for node in self._nodes]
            if not all(np.isfinite(part).all() for part in (np.array(self.own.value(start)), *gradients)):
                raise InputError("f or its gradient is not finite at the start. Mend it, or give another start.")
        return token_at(problem, start)


def token_at(problem: Composite, x: Array) -> Array:
    """Return what the token holds when the variables are x."""
    z = problem.matrix @ x
    residual = z * problem.targets if problem.loss == LOGISTIC else z - problem.targets
    return np.concatenate([residual, x]) if problem.own else residual


def inverse(constants: Array) -> Array:
    """1 / L, and 0 for a variable that nothing depends on."""
    return np.divide(1, constants, out=np.zeros(len(constants)), where=constants > 0)


class PrimalState:
    """A subclass brings the rule, which updates `x`."""

    rule: Any

    def __init__(self, columns: Columns, steps: Array) -> None:
        self.f = columns.objective()
        self.token = columns.first_token()
        self._own = columns.own
        self.guard = self._own.guard if self._own else Guard()
        items = self.f.columns.items
        self.x = columns.problem.start()[items]
        self.steps = steps[items]
        #: Of the variables of all ranks.
        self.curvatures = columns.constants
        self._terms = np.empty((2, len(items)))
        self._slopes = np.zeros((len(items), 2))

    def point(self, token: Array) -> tuple[Array, Array]:
        """The output's variables on this rank, and their token."""
        return self.x, token

    def measure(self, x: Array, token: Array, with_gradient: bool) -> tuple[Array, Array, float]:
        """Return the two results of `_measure`, and the largest violation of the box."""
        violation = _measure(self.f, x, token, self.steps, with_gradient, self._terms, self._slopes)
        return self._terms, self._slopes, violation

    def coupled_terms(self, token: Array) -> float:
        """Return the part of the objective that belongs to no single variable: the loss, and the user's f."""
        f = self.f
        total = f.weight * float(loss_values(f.loss, token[: f.rows], 1.0 * (f.loss == LOGISTIC)).sum())
        if own := self._own:
            total += self.guard.attempt(lambda: own.value(token[f.rows :]), math.nan)
        return total

    def kept(self) -> dict[str, tuple[Array, Array]]:
        return {"x": (self.f.columns.items, self.x)}


@kernel
def _measure(
    f: Objective, x: Array, token: Array, steps: Array, with_gradient: bool, terms: Array, slopes: Array
) -> float:
    """Return the largest violation of the box, and fill in two tables.

    `terms` gets a row of the variables' own terms of the objective, and one of their proximal gradient's squares.
    `slopes` gets a column of the smooth part's gradient, and one of the proximal gradient.
    """
    violation = 0.0
    for node in range(len(f.nodes)):
        if with_gradient:
            block_gradient(f, node, x, token)
        for j in range(f.columns.first[node], f.columns.first[node + 1]):
            offset = x[j] - f.centre[j]
            slope = f.gradient[j - f.columns.first[node]] if with_gradient else 0.0
            slopes[j, 0] = slope
            following = prox(f.penalty, x[j] - steps[j] * slope, steps[j])
            if with_gradient and steps[j] > 0 and following != x[j] - steps[j] * slope:
                slope = (x[j] - following) / steps[j]
            slopes[j, 1] = slope
            terms[0, j] = 0.5 * f.ridge[j] * offset * offset + penalty_value(f.penalty, x[j])
            terms[1, j] = slope * slope
            violation = max(violation, f.penalty.lower - x[j], x[j] - f.penalty.upper)
    return violation


def why_not_convex(problem: Composite) -> str | None:
    return why_unsuitable(problem) or (None if problem.penalty.convex else "it needs a convex penalty")
