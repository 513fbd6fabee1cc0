"""Generators' costs: convex, and made of segments on each of which the marginal cost is a polynomial.

A row's parameters are the numbers of segments and of terms, the cost at the least power, and then the curve:

    the least power | for each segment, the power at its end and its marginal cost's coefficients

The coefficients rise in degree, and their variable is the power above the segment's start.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.problems.batches import PARAMETERS, Pointer
from netopt.problems.costs import BuiltIn, Kernels

#: Columns of a row: the numbers of segments and of terms, the cost at the least power, and the start of the curve.
_SEGMENTS, _TERMS, _BASE, CURVE = range(1 + PARAMETERS, 5 + PARAMETERS)
_ROUNDED_SLOPES = 1e-3  # a slope may fall by this share, as points with few digits make it
_ROUNDED_CURVATURE = 1e-12  # a polynomial's curvature may be negative by this share of its largest
HALVINGS = 54  # the steps of a bisection, after which it has every bit of a float


class Curve(NamedTuple):
    """One generator's cost."""

    base: float  # the cost at the least power
    knots: Array  # the powers at the ends of the segments, from the least to the most
    marginals: Array  # for each segment, a row with the coefficients of the marginal cost


def polynomial_curve(coefficients: Array, least: float, most: float) -> Curve:
    """Return the curve of a cost with these coefficients, the highest degree first. Refuse it if it is not convex."""
    of_power = Polynomial(coefficients[::-1] if len(coefficients) else [0.0]).trim()
    cost = of_power(Polynomial([least, 1]))  # of the power above the least
    curvature = cost.deriv(2)
    turning_points = curvature.deriv().trim().roots().real
    trials = np.clip([0, most - least, *turning_points], 0, most - least)
    if most > least and curvature(trials).min() < -_ROUNDED_CURVATURE * abs(curvature(trials)).max():
        place = least + trials[curvature(trials).argmin()]
        raise InputError(f"its cost is not convex: the marginal cost falls at {place:g} MW. Give a convex one.")
    return Curve(cost(0.0), np.array([least, most]), cost.deriv().coef[None, :])


def piecewise_curve(powers: Array, costs: Array, least: float, most: float) -> Curve:
    """Return the curve through points that are joined by straight lines. Refuse it if it is not convex.

    The first and the last line go on outwards, as far as the limits.
    """
    if least == most and len(powers) and (powers == least).all():
        return Curve(costs[0], np.array([least, most]), np.zeros((1, 1)))
    if len(powers) < 2 or (np.diff(powers) <= 0).any():
        raise InputError("the powers of its cost's points do not rise. Give two or more, in rising order.")
    inner = powers[1:-1]
    knots = np.r_[least, inner[(least < inner) & (inner < most)], most]
    lines = np.searchsorted(inner, knots[:-1], side="right")  # the line that each segment lies on
    slopes = (np.diff(costs) / np.diff(powers))[lines]
    rising = np.maximum.accumulate(slopes)
    falls = rising - slopes > _ROUNDED_SLOPES * abs(slopes).max()
    if falls.any():
        k = int(falls.argmax())
        raise InputError(
            f"its cost is not convex: the slope falls from {rising[k]:g} to {slopes[k]:g} at {knots[k]:g} MW. "
            "Give points whose slopes never fall."
        )
    base = costs[lines[0]] + slopes[0] * (least - powers[lines[0]])
    return Curve(base, knots, rising[:, None])


def _value(rows: Pointer, width: int, _: int, nodes: Pointer, count: int, out: Pointer) -> int:
    """Fill `out` with the costs: the cost at the least power, and the area under the marginal cost up to x."""
    for t in range(count):
        row = nodes[t] * width
        terms = int(rows[row + _TERMS])
        total = rows[row + _BASE]
        start = rows[row + CURVE]
        for segment in range(int(rows[row + _SEGMENTS])):
            first = row + CURVE + 1 + segment * (terms + 1)
            used = max(min(rows[row], rows[first]) - start, 0.0)
            area = 0.0
            for degree in range(terms, 0, -1):
                area = (area + rows[first + degree] / degree) * used
            total = total + area
            start = rows[first]
        out[t] = total
    return 0


def _gradient(rows: Pointer, width: int, _: int, nodes: Pointer, count: int, out: Pointer) -> int:
    """Fill `out` with the marginal costs. At a knot, that is the one of the segment below."""
    for t in range(count):
        row = nodes[t] * width
        terms = int(rows[row + _TERMS])
        first = row + CURVE + 1
        start = rows[row + CURVE]
        for _ in range(int(rows[row + _SEGMENTS]) - 1):
            if rows[row] > rows[first]:
                start = rows[first]
                first = first + terms + 1
        out[t] = 0.0
        for degree in range(terms, 0, -1):
            out[t] = out[t] * (rows[row] - start) + rows[first + degree]
    return 0


def _best_x(parameters: Array, weights: Array, price: Array) -> Array:
    """Return each generator's best power: each segment is used up to where its marginal cost meets the price."""
    if not len(parameters):
        return np.empty((0, 1))
    segments, terms = parameters[0, :2].astype(int)
    curves = parameters[:, CURVE - _SEGMENTS :]
    least = curves[:, :1]
    table = curves[:, 1:].reshape(-1, segments, terms + 1)
    starts = np.hstack([least, table[:, :-1, 0]])
    marginals = np.moveaxis(table[:, :, 1:], 2, 0)
    widths = table[:, :, 0] - starts
    used = np.zeros(starts.shape)
    if terms > 2:
        for halvings in range(HALVINGS):
            trial = np.minimum(used + widths / 2**halvings, widths)
            used = np.where(np.polynomial.polynomial.polyval(trial, marginals, tensor=False) < price, trial, used)
    else:
        at_start, slope = marginals
        wanted = np.where(price > at_start, (price - at_start) / slope, 0.0)
        used = np.minimum(wanted, widths)
    return np.where(used > 0, starts + used, least).max(axis=1, keepdims=True)


class Curves(BuiltIn):
    """The costs of all generators, padded to the same numbers of segments and terms."""

    _kernels = Kernels(_value, _gradient, best_x=_best_x)

    def __init__(self, curves: Sequence[Curve]) -> None:
        self._size = len(curves)
        segments = max(len(curve.marginals) for curve in curves)
        terms = max(2, *(curve.marginals.shape[1] for curve in curves))
        table = np.zeros((self._size, segments, terms + 1))
        for rows, (_, knots, marginals) in zip(table, curves, strict=True):
            # A shorter curve is padded with segments of no width, at its last power and marginal cost.
            rows[:, 0] = knots[-1]
            rows[:, 1] = Polynomial(marginals[-1])(knots[-1] - knots[-2])
            rows[: len(marginals), : 1 + marginals.shape[1]] = np.column_stack([knots[1:], marginals])
        heads = [(segments, terms, curve.base, curve.knots[0]) for curve in curves]
        self._rows = np.hstack([heads, table.reshape(self._size, -1)])
        self.segments = segments
        self.terms = terms

    def _parameters(self, nodes: Array) -> list[Array]:
        return [self._rows[nodes]]

    def _lipschitz(self, nodes: Array) -> Array:
        return np.ones(len(nodes))  # the step is exact, and needs none
