"""Bounds as functions of the step, and the steps that they guarantee."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.links.settings import LOSS, Links

Bound = Callable[[Array], Array]
#: Where a bound is left out, the reason stands in its place.
Bounds = dict[str, Bound | str]

_MOST_STEPS = 1e30


class Unknown(Exception):
    """Something cannot be computed. The message is the reason, as it follows a name and a colon."""


class Guarantee(NamedTuple):
    steps: int
    bound: str


def from_step_1(values: Array, k: Array) -> Array:
    return np.where(k > 0, values, np.nan)


def steps_to(bound: Bound, target: float) -> float:
    """The real k from which a falling bound is at most `target`."""
    low = 0.0
    high = 1.0
    while not bound(np.array(high)) <= target:
        low = high
        high = 2 * high
        if high > _MOST_STEPS:
            return np.inf
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if bound(np.array(middle)) <= target else (middle, high)
    return high


def soonest(bounds: Bounds, target: float) -> Guarantee | None:
    found = [(steps_to(bound, target), name) for name, bound in bounds.items() if callable(bound)]
    steps, name = min(found, key=lambda pair: pair[0], default=(np.inf, ""))
    return Guarantee(int(np.ceil(steps)), name) if np.isfinite(steps) else None


def bounds_under(links: Links | None, bounds: Bounds, same_steps_under_loss: bool) -> Bounds:
    faults = set(links.faults() if links else ()) - ({LOSS} if same_steps_under_loss else set())
    return dict.fromkeys(bounds, "the theory is for links that lose and change nothing") if faults else bounds
