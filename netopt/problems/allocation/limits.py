"""Limits on x_i: a start that lies within them, and the optimum of separable costs."""

import bisect
from collections.abc import Callable
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.compiled.exact import ROUNDING
from netopt.errors import InputError, quoted
from netopt.problems.costs import AddUp, Optimum

_MOST_DOUBLINGS = 500
_MOST_HALVINGS = 100


def limit_array(name: str, values: Any, absent: float) -> Array:
    """None, and an infinity of the sign of `absent`, stand for no limit."""

    def filled(item: Any) -> Any:
        if isinstance(item, list | tuple):
            return [filled(part) for part in item]
        return absent if item is None else item

    try:
        array = np.array(filled(values), np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {quoted(values)}. Give real numbers, in rows of equal length.") from None
    if (faulty := np.isnan(array) | (array == -absent)).any():
        place = np.argwhere(faulty)[0].tolist()
        raise InputError(f"{name}{place or ''} is {array[tuple(place)]}. Give a number, or {absent} for no limit.")
    return array


def term_limits(weights: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the most of w_i x_i."""
    with np.errstate(invalid="ignore"):
        ends = np.where(weights[:, None] == 0, 0.0, weights[:, None] * np.array([lower, upper]))
    return ends.min(axis=0), ends.max(axis=0)


def require_reachable(total: Array, least: Array, most: Array) -> None:
    for k, wanted in enumerate(total):
        low = least[:, k].sum()
        high = most[:, k].sum()
        slack = ROUNDING * (abs(least[:, k]).sum() if wanted < low else abs(most[:, k]).sum())
        if not low - slack <= wanted <= high + slack:
            where = f" in coordinate {k + 1}" * (len(total) > 1)
            raise InputError(
                f"total is {wanted:.10g}{where}, but within the limits the sum can only be from {low:.10g} to "
                f"{high:.10g}. Change total, or widen the limits."
            )


def common_level(total: float, least: Array, most: Array) -> float:
    """The t at which Σ clip(t, least_i, most_i) is the total."""
    corners = np.unique(np.concatenate([least, most]))
    corners = corners[np.isfinite(corners)]
    first = bisect.bisect_left(corners, total, key=lambda level: np.clip(level, least, most).sum())
    below = corners[first - 1] if first else -np.inf
    above = corners[first] if first < len(corners) else np.inf
    free = (least <= below) & (above <= most)
    if not free.any():
        return float(below if first else above)
    return float((total - np.where(most <= below, most, least)[~free].sum()) / free.sum())


def limited_optimum(
    respond: Callable[[Array], Array], values: Callable[[Array], Array], weights: Array, total: Array, add_up: AddUp
) -> Optimum:
    """Bisection on each coordinate's price. `respond` gives the x within its limits that each node wants at a price.

    The value is the dual one, which is right even where linear costs make the response jump.
    """

    def excess_at(price: Array) -> tuple[Array, Array]:
        terms = weights[:, None] * respond(price)
        supply, size = add_up(np.hstack([terms, abs(terms)])).reshape(2, -1)
        return supply - total, ROUNDING * size

    low = -np.ones(len(total))
    high = np.ones(len(total))
    for bracket, sign in ((low, 1), (high, -1)):
        for _ in range(_MOST_DOUBLINGS):
            excess, noise = excess_at(bracket)
            if not (short := sign * excess > noise).any():
                break
            bracket[short] *= 2
    for _ in range(_MOST_HALVINGS):
        price = (low + high) / 2
        excess, noise = excess_at(price)
        low = np.where(excess <= noise, price, low)
        high = np.where(excess >= -noise, price, high)
        if (high - low <= 2.0**-52 * abs(price)).all():
            break
    return Optimum(float(add_up(values(respond(price))[:, None])[0] - (price * excess).sum()), price)
