"""The optimum of a composite problem by Newton's method, which shares nothing with the coordinate methods.

Kinks are rounded off and a box becomes a logarithmic barrier. Both are then sharpened tenfold at a time. A ridge
regression that is too large for that goes to `netopt.problems.composite.large_ridge`.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.problems.composite import large_ridge
from netopt.problems.composite.problem import Composite
from netopt.problems.penalties import L1

#: Larger problems go without, unless they are ridge regressions, and their runs stop on a certificate.
MOST_VARIABLES, MOST_ENTRIES = 500, 10**6
_LAST_PROMISE = 1e-11  # of the first objective; a last step that promises more has not found the optimum
_DIGITS = 1e-12  # the share of a value that is lost by keeping 13 digits
_SMOOTHING = 2e-12  # the share of the first objective that the last rounding off of kinks may cost


class Reference(NamedTuple):
    value: float
    point: Array | None = None
    error: float = 0.0  # the most by which the value may be off


def is_small(problem: Composite) -> bool:
    return problem.size <= MOST_VARIABLES and problem.size * problem.matrix.shape[0] <= MOST_ENTRIES


def solve(problem: Composite) -> Reference | None:
    if problem.own is not None:
        known = problem.own._settings.optimum if problem.kind == "smooth" else None
        return None if known is None else Reference(known, error=_DIGITS * abs(known))
    if problem.transitions is not None and not problem.ridge:
        return Reference(0.0)  # I − γP is invertible
    solved = None
    with np.errstate(all="ignore"):
        if problem.penalty.convex and is_small(problem):
            with contextlib.suppress(np.linalg.LinAlgError):
                solved = _Newton(problem).solve()
        if solved is None and large_ridge.applies_to(problem) and (point := large_ridge.solve(problem)):
            first = large_ridge.point_at(problem, problem.start()).objective
            solved = Reference(point.objective, point.x, _DIGITS * point.objective + large_ridge.ACCURACY * first)
    return solved


def hessian_bounds(problem: Composite) -> tuple[Array | None, Array | None]:
    """Matrices above and below the smooth part's Hessian, or None for what is not known."""
    dense = problem.matrix.toarray()
    diagonal = np.diag(np.broadcast_to(problem.ridge, problem.size))
    upper = diagonal + (dense.T * problem.curvature_bound()) @ dense
    lower = upper if problem.loss.quadratic else diagonal
    if problem.own is None:
        return upper, lower
    most = problem.own._settings.smoothness
    least = problem.own._settings.convexity
    unit = np.eye(problem.size)
    return upper + most * unit if most else None, lower + least * unit if least else None


class _Newton:
    def __init__(self, problem: Composite) -> None:
        self._problem = problem
        self._matrix = problem.matrix.toarray()
        self._h = problem.penalty
        self._l1 = self._h.strength if self._h.kind == L1 else 0.0
        self._first = self._value(problem.start())
        self._blur = 1.0  # how far kinks are rounded off

    def _value(self, x: Array) -> float:
        problem = self._problem
        arguments = problem.loss.argument(self._matrix @ x, problem.targets)
        losses = problem.weights * problem.loss.values(arguments)
        return float(losses.sum() + (0.5 * problem.ridge * (x - problem.centre) ** 2 + self._l1 * abs(x)).sum())

    def _rows(self, z: Array) -> tuple[Array, Array]:
        """The first two derivatives of each row's term."""
        loss = self._problem.loss
        targets = self._problem.targets
        slopes, curvatures = loss.derivatives(loss.argument(z, targets), self._problem.weights, self._blur)
        return loss.chain_rule(slopes, targets), curvatures

    def _variables(self, x: Array) -> tuple[Array, Array]:
        """The first two derivatives of each variable's own terms."""
        slack = self._blur * self._first / len(x)  # what the smoothing may cost a variable
        below = 1 / (x - self._h.lower)
        above = 1 / (self._h.upper - x)
        slope = self._problem.ridge * (x - self._problem.centre) + slack * (above - below)
        curvature = self._problem.ridge + slack * (above**2 + below**2)
        if self._l1:
            root = np.hypot(x, slack / self._l1)
            return slope + self._l1 * x / root, curvature + slack**2 / self._l1 / root**3
        return slope, curvature

    def _step(self, x: Array) -> tuple[Array, float]:
        """A Newton step with a line search on the slope, and the decrease that it promised."""
        z = self._matrix @ x
        (row_slopes, row_curvatures) = self._rows(z)
        (slopes, curvatures) = self._variables(x)
        gradient = self._matrix.T @ row_slopes + slopes
        hessian = (self._matrix.T * row_curvatures) @ self._matrix + np.diag(curvatures)
        unit = np.sqrt(hessian.diagonal())
        direction = -np.linalg.solve(hessian / np.outer(unit, unit) + 1e-15 * np.eye(len(x)), gradient / unit) / unit
        promise = -float(gradient @ direction)
        change = self._matrix @ direction
        room = np.where(direction > 0, self._h.upper - x, x - self._h.lower) / abs(direction)
        low = 0.0
        high = min(1.0, 0.99 * float(np.nanmin(room)))
        length = high
        for _ in range(60):
            slope = self._rows(z + length * change)[0] @ change + self._variables(x + length * direction)[0] @ direction
            if slope <= 1e-3 * promise and (length == high or slope >= -0.1 * promise):
                break
            low, high = (length, high) if slope < 0 else (low, length)
            length = (low + high) / 2
        return x + length * direction, promise

    def solve(self) -> Reference | None:
        start = self._problem.start()
        h = self._h
        if self._first == 0:
            return Reference(0.0, start)
        margin = min(1.0, (h.upper - h.lower) / 4)
        x = np.clip(start, h.lower + margin, h.upper - margin)
        promise = np.inf
        kinked = self._l1 or h.boxed or not self._problem.loss.smooth
        for blur in 10.0 ** -np.arange(0 if kinked else 12, 13):
            self._blur = blur
            for _ in range(100):
                x, promise = self._step(x)
                if not abs(promise) > max(1e-3 * self._blur, 1e-14) * self._first:
                    break
        value = self._value(x)
        if not (abs(promise) <= _LAST_PROMISE * self._first and np.isfinite(value)):
            return None
        error = _DIGITS * value + _SMOOTHING * self._first * bool(kinked)
        if value >= self._first:
            return Reference(self._first, start, error)
        return Reference(float(f"{value:.13g}"), x, error)  # the last digits may depend on the number of BLAS threads
