"""Dual coordinate ascent: a node holds rows, and the token carries v = Σ c_r a_r, from which w = soft(v, κ).

For the primal Σ ω_r loss(a_r · w) + λ (½ ‖w‖² + κ ‖w‖₁), row r's dual variable is α_r = ρ_r c_r, with ρ_r = λ / ω_r.
Keeping c rather than α leaves the step defined at λ = 0, where it is Kaczmarz's method, and lets ω change.

A visit minimises the dual exactly along each of the node's rows in turn. The step (4) of Sun, Sun, Xu and Yin
needs a smooth conjugate, which only the squared loss has; there it is this one, with γ = 1 / L.
With m tokens, each takes m times the curvature and adds m times the change, so that their mean stays v.
"""

import math
from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.callbacks import Guard
from netopt.compiled.jit import at, inline, kernel
from netopt.compiled.native import prefetch
from netopt.language.token_methods import TokenContext
from netopt.problems.composite import blocks
from netopt.problems.composite.blocks import Blocks, add_multiple, dot, fetch_block
from netopt.problems.composite.problem import HINGE, LOGISTIC, SQUARED, Composite
from netopt.problems.penalties import soft


def why_unsuitable(problem: Composite) -> str | None:
    if problem.kind in ("smooth", "resource_penalty"):
        return "it needs a loss for each row of data"
    if not (problem.ridge or problem.transitions is not None):
        return "its dual needs a strongly convex regulariser"
    return "its dual takes no limits on the weights" if problem.penalty.boxed else None


class DualRule(NamedTuple):
    rows: Blocks
    loss: int
    targets: Array
    norms: Array  # m ‖a_r‖²
    ratios: Array  # ρ_r
    coefficients: Array  # c_r
    kappa: float
    tokens: float
    strength: float  # λ
    visits: Array  # each node's count, if ω is to be estimated from them

    def expect(self, node: int, soon: bool) -> None:
        first = fetch_block(self.rows, node, soon)
        if not soon:
            for values in (self.targets, self.norms, self.ratios, self.coefficients):
                prefetch(values, first)

    def visit(self, node: int, token: Array, step: int) -> None:
        first = self.rows.first[at(node)]
        end = self.rows.first[at(node + 1)]
        estimate = 0.0
        if len(self.visits):
            self.visits[at(node)] += 1
            estimate = self.strength * (end - first) * (step + 1) / self.visits[at(node)]
        for r in range(first, end):
            ratio = estimate if len(self.visits) else self.ratios[at(r)]
            z = _prediction(self.rows, r, token, self.kappa)
            old = self.coefficients[at(r)]
            change = _change(self.loss, z, self.targets[at(r)], self.norms[at(r)], ratio, old)
            if change != 0:
                self.coefficients[at(r)] = old + change
                add_multiple(self.rows, r, self.tokens * change, token)


@inline
def _prediction(rows: Blocks, r: int, token: Array, kappa: float) -> float:
    if kappa == 0:
        return dot(rows, r, token)
    total = 0.0
    for k in range(rows.starts[at(r)], rows.starts[at(r + 1)]):
        total += rows.values[at(k)] * soft(token[rows.indices[at(k)]], kappa)
    return total


@inline
def _change(loss: int, z: float, target: float, norm: float, ratio: float, coefficient: float) -> float:
    """The exact step in c. For a classifier, s = y α lies in [0, 1], and the curvature is q = ‖a‖² / ρ."""
    if loss == SQUARED:
        return (target - z - ratio * coefficient) / (norm + ratio)
    share = target * ratio * coefficient
    margin = target * z
    if loss == HINGE:
        share = min(max(share + (1 - margin) * ratio / norm, 0.0), 1.0) if norm > 0 else 1.0
    else:
        share = _logistic_share(share, margin, norm / ratio)
    return target * share / ratio - coefficient


@inline
def _logistic_share(share: float, margin: float, q: float) -> float:
    """sigmoid(t) at the root of t + margin + q (sigmoid(t) − share).

    The left side is convex below 0 and concave above, so Newton's method is monotone from between 0 and the root.
    """
    low = -margin - q * (1 - share)
    high = -margin + q * share
    t = min(max(0.0, low), high)
    following = share
    for _ in range(100):
        following = 1 / (1 + math.exp(min(-t, 700.0)))
        slope = following * (1 - following)
        step = (t + margin + q * (following - share)) / (1 + q * slope)
        if not abs(step) > 1e-8:
            return following - slope * step
        t -= step
    return following


class DualRows:
    """The rows as they are dealt, with their squared norms, and each node's sum of those."""

    def __init__(self, context: TokenContext) -> None:
        self.vectors = context.problem.matrix.tocsr()
        self.nodes = context.nodes
        self.deal = context.problem.deal(self.vectors.shape[0], context.network.nodes, True)
        self.norms = blocks.squared_norms(self.vectors)
        self.constants = np.bincount(self.deal.holders(), self.norms, context.network.nodes)


class DualState:
    def __init__(
        self,
        problem: Composite,
        dealt: DualRows,
        tokens: int = 1,
        believed: Array | None = None,
        counting: bool = False,
    ) -> None:
        """The nodes step by the weights that they `believed`, or by their visits, or else by the true ones."""
        rows = blocks.take(dealt.vectors, dealt.deal, dealt.nodes)
        self._strength = float(np.max(problem.ridge))
        self._weights = np.broadcast_to(problem.weights, len(dealt.norms))[rows.items]
        with np.errstate(divide="ignore", invalid="ignore"):  # a row that was never sampled is never visited
            ratios = self._strength / (self._weights if believed is None else believed[rows.items])
        self.rule = DualRule(
            rows,
            problem.loss,
            problem.targets[rows.items],
            tokens * dealt.norms[rows.items],
            ratios,
            np.zeros(len(rows.items)),
            problem.penalty.strength / (self._strength or 1),
            float(tokens),
            self._strength,
            np.zeros(len(dealt.nodes) if counting else 0),
        )
        self.token = np.zeros(problem.size)
        self.guard = Guard()
        self._nodes = dealt.nodes
        self._counting = counting
        self._terms = np.empty((2, len(rows.items)))

    def weights_of(self, token: Array) -> Array:
        """Return the solution w that a token stands for."""
        kappa = self.rule.kappa
        return token - np.clip(token, -kappa, kappa) if kappa else token

    def measure(self, token: Array) -> tuple[Array, float]:
        """Return a row of this rank's losses, one of their parts of the duality gap, and the largest residual."""
        return self._terms, _measure(self.rule, self._weights, token, self._terms)

    def kept(self) -> dict[str, tuple[Array, Array]]:
        counts = {"counts": (self._nodes, self.rule.visits)} if self._counting else {}
        return {"coefficients": (self.rule.rows.items, self.rule.coefficients), **counts}


@inline
def _entropy(share: float) -> float:
    return share * math.log(share) if share > 0 else 0.0


@kernel
def _measure(rule: DualRule, weights: Array, token: Array, terms: Array) -> float:
    """Each row's loss and its part of the duality gap, by the true weights. Return the largest residual."""
    largest = 0.0
    for r in range(len(weights)):
        z = _prediction(rule.rows, r, token, rule.kappa)
        target = rule.targets[at(r)]
        alpha = rule.strength / weights[at(r)] * rule.coefficients[at(r)]
        share = min(max(target * alpha, 0.0), 1.0)
        margin = target * z
        if rule.loss == SQUARED:
            loss = 0.5 * (z - target) * (z - target)
            slack = z - target + alpha
            gap = 0.5 * slack * slack
            largest = max(largest, abs(z - target))
        elif rule.loss == LOGISTIC:
            loss = max(-margin, 0.0) + math.log1p(math.exp(-abs(margin)))
            gap = loss + _entropy(share) + _entropy(1 - share) + share * margin
        else:
            loss = max(1 - margin, 0.0)
            gap = loss - share * (1 - margin)
        terms[0, at(r)], terms[1, at(r)] = weights[at(r)] * loss, weights[at(r)] * gap
    return largest
