"""The loss of logistic regression."""

import math

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import inline
from netopt.problems.losses.base import MarginLoss

_MOST_NEWTON_STEPS = 100
_LAST_NEWTON_STEP = 1e-8  # the error after a step of this size is about its square, and so lost in rounding
_LARGEST_EXPONENT = 700.0  # whose exp is finite


class LogisticLoss(MarginLoss):
    """The loss ln(1 + exp(−u)) of the margin u. In its dual, the share s = b α lies in [0, 1]."""

    name = "logistic"
    has_dual_step = True
    curvature_bound = 0.25

    def value(self, u: float) -> float:
        return max(-u, 0.0) + math.log1p(math.exp(-abs(u)))

    def slope(self, u: float) -> float:
        return -1 / (1 + math.exp(u))

    def values(self, u: Array) -> Array:
        return np.logaddexp(0, -u)

    def derivatives(self, u: Array, weights: Array | float, smoothing: float) -> tuple[Array, Array]:
        share = 1 / (1 + np.exp(u))
        return -weights * share, weights * share * (1 - share)

    def dual_step(self, z: float, target: float, norm: float, ratio: float, coefficient: float) -> float:
        share = _best_share(target * ratio * coefficient, target * z, norm / ratio)
        return target * share / ratio - coefficient

    def duality_gap(self, z: float, target: float, alpha: float, value: float) -> float:
        share = min(max(target * alpha, 0.0), 1.0)
        margin = target * z
        return value + _x_log_x(share) + _x_log_x(1 - share) + share * margin


@inline
def _best_share(share: float, margin: float, curvature: float) -> float:
    """Return sigmoid(t) at the root of t + margin + curvature · (sigmoid(t) − share).

    That function is convex below 0 and concave above, so Newton's method is monotone from between 0 and the root.
    """
    low = -margin - curvature * (1 - share)
    high = -margin + curvature * share
    t = min(max(0.0, low), high)
    following = share
    for _ in range(_MOST_NEWTON_STEPS):
        following = 1 / (1 + math.exp(min(-t, _LARGEST_EXPONENT)))
        slope = following * (1 - following)
        step = (t + margin + curvature * (following - share)) / (1 + curvature * slope)
        if not abs(step) > _LAST_NEWTON_STEP:
            return following - slope * step
        t -= step
    return following


@inline
def _x_log_x(x: float) -> float:
    return x * math.log(x) if x > 0 else 0.0
