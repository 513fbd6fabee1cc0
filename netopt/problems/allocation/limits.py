"""Limits on x_i: a start that lies within them, and the optimum of separable costs."""

import bisect
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.compiled.exact import ROUNDING
from netopt.errors import InputError, quoted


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
