"""Limits on x_i: how they are read and checked, and a start that lies within them."""

import bisect
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.compiled.exact import ROUNDING
from netopt.errors import InputError, quoted


def limit_array(name: str, values: Any, absent: float) -> Array:
    """Return the limit `name` as an array of floats, or refuse it.

    None stands for no limit, and becomes `absent`, which is −∞ for a lower limit and +∞ for an upper one.
    """

    def filled(item: Any) -> Any:
        if isinstance(item, list | tuple):
            return [filled(part) for part in item]
        return absent if item is None else item

    try:
        array = np.array(filled(values), np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {quoted(values)}. Give real numbers, in rows of equal length.") from None
    faulty = np.isnan(array) | (array == -absent)
    if faulty.any():
        place = np.argwhere(faulty)[0].tolist()
        raise InputError(f"{name}{place or ''} is {array[tuple(place)]}. Give a number, or {absent} for no limit.")
    return array


def term_limits(weights: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the least and the most that each term w_i x_i of the constraint can be."""
    with np.errstate(invalid="ignore"):
        ends = np.where(weights[:, None] == 0, 0.0, weights[:, None] * np.array([lower, upper]))
    return ends.min(axis=0), ends.max(axis=0)


def require_reachable(total: Array, least: Array, most: Array) -> None:
    """Refuse a total that terms between `least` and `most` cannot add up to."""
    for k, wanted in enumerate(total):
        low = least[:, k].sum()
        high = most[:, k].sum()
        slack = ROUNDING * (abs(least[:, k]).sum() if wanted < low else abs(most[:, k]).sum())
        if not low - slack <= wanted <= high + slack:
            where = f" in coordinate {k + 1}" if len(total) > 1 else ""
            raise InputError(
                f"total is {wanted:.10g}{where}, but within the limits the sum can only be from {low:.10g} to "
                f"{high:.10g}. Change total, or widen the limits."
            )


def common_level(total: float, least: Array, most: Array) -> float:
    """Return the t at which Σ clip(t, least_i, most_i) is the total."""
    corners = np.unique(np.concatenate([least, most]))
    corners = corners[np.isfinite(corners)]
    first = bisect.bisect_left(corners, total, key=lambda level: np.clip(level, least, most).sum())
    below = corners[first - 1] if first else -np.inf
    above = corners[first] if first < len(corners) else np.inf
    free = (least <= below) & (above <= most)
    if not free.any():
        return float(below if first else above)
    at_limits = np.where(most <= below, most, least)[~free]
    return float((total - at_limits.sum()) / free.sum())
