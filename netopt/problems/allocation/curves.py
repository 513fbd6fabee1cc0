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

#: Columns of a row.
_SEGMENTS, _TERMS, _BASE, CURVE = range(1 + PARAMETERS, 5 + PARAMETERS)
_ROUNDED_SLOPES = 1e-3  # a slope may fall by this share, as points with few digits make it
HALVINGS = 54  # of a bisection, which then has every bit of a float


class Curve(NamedTuple):
    base: float
    knots: Array
    marginals: Array  # a row of coefficients for each segment


def polynomial_curve(coefficients: Array, least: float, most: float) -> Curve:
    """From the coefficients of the cost, the highest degree first."""
    cost = Polynomial(coefficients[::-1] if len(coefficients) else [0.0]).trim()(Polynomial([least, 1]))
    curvature = cost.deriv(2)
    trials = np.clip([0, most - least, *curvature.deriv().trim().roots().real], 0, most - least)
    if most > least and curvature(trials).min() < -1e-12 * abs(curvature(trials)).max():
        place = least + trials[curvature(trials).argmin()]
        raise InputError(f"its cost is not convex: the marginal cost falls at {place:g} MW. Give a convex one.")
    return Curve(cost(0.0), np.array([least, most]), cost.deriv().coef[None, :])


def piecewise_curve(powers: Array, costs: Array, least: float, most: float) -> Curve:
    """From points joined by straight lines, of which the first and the last go on outwards."""
    if least == most and len(powers) and (powers == least).all():
        return Curve(costs[0], np.array([least, most]), np.zeros((1, 1)))
    if len(powers) < 2 or (np.diff(powers) <= 0).any():
        raise InputError("the powers of its cost's points do not rise. Give two or more, in rising order.")
    inner = powers[1:-1]
    knots = np.r_[least, inner[(least < inner) & (inner < most)], most]
    pieces = np.searchsorted(inner, knots[:-1], side="right")
    slopes = (np.diff(costs) / np.diff(powers))[pieces]
    mended = np.maximum.accumulate(slopes)
    if (falls := mended - slopes > _ROUNDED_SLOPES * abs(slopes).max()).any():
        k = int(falls.argmax())
        raise InputError(
            f"its cost is not convex: the slope falls from {mended[k]:g} to {slopes[k]:g} at {knots[k]:g} MW. "
            "Give points whose slopes never fall."
        )
    return Curve(costs[pieces[0]] + slopes[0] * (least - powers[pieces[0]]), knots, mended[:, None])


def _value(rows: Pointer, width: int, _: int, nodes: Pointer, count: int, out: Pointer) -> int:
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
    for t in range(count):
        row = nodes[t] * width
        terms = int(rows[row + _TERMS])
        first = row + CURVE + 1
        start = rows[row + CURVE]
        for _ in range(int(rows[row + _SEGMENTS]) - 1):
            if rows[row] > rows[first]:
                first, start = first + terms + 1, rows[first]
        out[t] = 0.0
        for degree in range(terms, 0, -1):
            out[t] = out[t] * (rows[row] - start) + rows[first + degree]
    return 0


def _respond(parameters: Array, weights: Array, price: Array) -> Array:
    """Each segment is used up to where its marginal cost meets the price."""
    if not len(parameters):
        return np.empty((0, 1))
    segments, terms = parameters[0, :2].astype(int)
    least = parameters[:, 3:4]
    table = parameters[:, 4 : 4 + segments * (terms + 1)].reshape(-1, segments, terms + 1)
    starts = np.hstack([least, table[:, :-1, 0]])
    marginals = np.moveaxis(table[:, :, 1:], 2, 0)
    widths = table[:, :, 0] - starts
    used = np.zeros(starts.shape)
    if terms > 2:
        for halvings in range(HALVINGS):
            trial = np.minimum(used + widths / 2**halvings, widths)
            used = np.where(np.polynomial.polynomial.polyval(trial, marginals, tensor=False) < price, trial, used)
    else:
        used = np.minimum(np.where(price > marginals[0], (price - marginals[0]) / marginals[1], 0.0), widths)
    return np.where(used > 0, starts + used, least).max(axis=1, keepdims=True)


class Curves(BuiltIn):
    _kernels = Kernels(_value, _gradient, None, _respond)

    def __init__(self, curves: Sequence[Curve]) -> None:
        self._size = len(curves)
        segments = max(len(curve.marginals) for curve in curves)
        terms = max(2, *(curve.marginals.shape[1] for curve in curves))
        table = np.zeros((self._size, segments, terms + 1))
        for rows, (_, knots, marginals) in zip(table, curves, strict=True):
            rows[:, 0], rows[:, 1] = knots[-1], Polynomial(marginals[-1])(knots[-1] - knots[-2])  # of no width
            rows[: len(marginals), : 1 + marginals.shape[1]] = np.column_stack([knots[1:], marginals])
        heads = [(segments, terms, curve.base, curve.knots[0]) for curve in curves]
        self._rows = np.hstack([heads, table.reshape(self._size, -1)])
        self.segments = segments
        self.terms = terms

    def _parameters(self, nodes: Array) -> list[Array]:
        return [self._rows[nodes]]

    def _lipschitz(self, nodes: Array) -> Array:
        return np.ones(len(nodes))  # the step is exact, and needs none
