"""Which objective a method's theorems speak of, and what they need to know about it."""

from collections.abc import Callable

import numpy as np

from netopt.arrays import Array
from netopt.language.token_methods import BoundsFromOptimum
from netopt.problems.composite import reference
from netopt.problems.composite.problem import Composite, Split
from netopt.problems.composite.reference import Reference
from netopt.theory.bounds import Bounds
from netopt.theory.token_bounds import SUN, CoordinateConstants

_ALL = "all bounds"
_TOO_LARGE = "they need the optimum, and a problem small enough for dense algebra"


def none(reason: str, names: tuple[str, ...] = (_ALL,)) -> BoundsFromOptimum:
    return lambda solved, first: dict.fromkeys(names, reason)


def on_primal(problem: Composite, theorems: Callable[[CoordinateConstants], Bounds]) -> BoundsFromOptimum:
    def bounds(solved: Reference | None, first: float) -> Bounds:
        if solved is None or not reference.is_small(problem):
            return {_ALL: _TOO_LARGE}
        offset = None if solved.point is None else problem.start() - solved.point
        return theorems(CoordinateConstants(max(first - solved.value, 0.0), *reference.hessian_bounds(problem), offset))

    return bounds


def on_dual(
    problem: Composite, split: Split, theorems: Callable[[CoordinateConstants, Array], Bounds]
) -> BoundsFromOptimum:
    """Bounds on the optimum less the dual objective, which starts at 0.

    `theorems` also gets each row's Lipschitz constant in λ g*(v), the part of the dual that couples the rows.
    """
    if split.sizes().max() > 1 or not problem.ridge:
        return none("on the dual they are for one row a node, and a lambda above 0")

    def bounds(solved: Reference | None, first: float) -> Bounds:
        rows = problem.matrix.shape[0]
        if solved is None or rows > reference.MOST_VARIABLES:
            return {_ALL: _TOO_LARGE}
        weights = np.broadcast_to(problem.weights, rows)
        coupling = (problem.matrix @ problem.matrix.T).toarray() * np.outer(weights, weights) / problem.ridge
        own = np.diag(problem.loss.conjugate_curvature * weights)
        known = CoordinateConstants(solved.value, own + coupling, own + coupling * problem.penalty.absent, None)
        found = theorems(known, coupling.diagonal())
        return {f"{name}_dual": bound for name, bound in found.items() if name != SUN[0]}  # its gradient is not traced

    return bounds
