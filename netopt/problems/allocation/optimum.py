"""The reference optimum of an allocation, which is found through the price of its constraint.

At a price, each node's best x minimises f_i(x) − w_i · price · x. At the optimal price, these x meet the constraint.
"""

import numpy as np

from netopt.arrays import Array
from netopt.compiled.exact import ROUNDING
from netopt.problems.costs import AddUp, Optimum
from netopt.problems.node_costs import LocalProblem

_MOST_DOUBLINGS = 500  # of the bracket around a price
_MOST_HALVINGS = 100
_EPSILON = 2.0**-52


def reference_optimum(problem: LocalProblem, add_up: AddUp) -> Optimum | None:
    """Return the optimum that the user's cost states or a built-in one allows to compute, or else None.

    Every rank must call it, with its own part of the problem.
    """
    kernels = problem.kernels
    if kernels is None:
        return None if problem.given_optimum is None else Optimum(problem.given_optimum)
    with np.errstate(all="ignore"):
        if problem.limits and kernels.separable:
            found = _optimum_within_limits(problem, add_up)
        elif kernels.optimum and not problem.limits:
            found = kernels.optimum(problem.parameters, problem.weights, problem.total, add_up)
        else:
            return None
    return found if np.isfinite(found.value) else None


def best_x(problem: LocalProblem, price: Array) -> Array:
    """Return the x within its limits that each node of a built-in cost would choose at this price."""
    assert problem.kernels and problem.kernels.best_x
    x = problem.kernels.best_x(problem.parameters, problem.weights, price)
    if not problem.limits:
        return x
    lower, upper = problem.limits
    return np.clip(x, lower, upper)


def _optimum_within_limits(problem: LocalProblem, add_up: AddUp) -> Optimum:
    """Return the optimum of separable costs, by bisection on each coordinate's price.

    The value is the dual one, which is right even where linear costs make the best x jump.
    """
    low = _bracket_end(problem, -1.0, add_up)
    high = _bracket_end(problem, 1.0, add_up)
    for _ in range(_MOST_HALVINGS):
        price = (low + high) / 2
        excess, rounding = _excess_at(problem, price, add_up)
        low = np.where(excess <= rounding, price, low)
        high = np.where(excess >= -rounding, price, high)
        if (high - low <= _EPSILON * abs(price)).all():
            break
    (cost,) = add_up(problem.values(best_x(problem, price))[:, None])
    return Optimum(float(cost - (price * excess).sum()), price)


def _bracket_end(problem: LocalProblem, sign: float, add_up: AddUp) -> Array:
    """Return for each coordinate a price that is at least the optimal one, or with a negative `sign` at most that."""
    price = np.full(problem.dimension, sign)
    for _ in range(_MOST_DOUBLINGS):
        excess, rounding = _excess_at(problem, price, add_up)
        falls_short = sign * excess < -rounding
        if not falls_short.any():
            break
        price[falls_short] *= 2
    return price


def _excess_at(problem: LocalProblem, price: Array, add_up: AddUp) -> tuple[Array, Array]:
    """Return by how much the nodes' best x at this price exceed the total, and how much of that may be rounding."""
    terms = problem.weights[:, None] * best_x(problem, price)
    supply, size = add_up(np.hstack([terms, abs(terms)])).reshape(2, -1)
    return supply - problem.total, ROUNDING * size
