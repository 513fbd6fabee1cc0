"""The loss of a support vector machine."""

import numpy as np

from netopt.arrays import Array
from netopt.problems.losses.base import MarginLoss


class HingeLoss(MarginLoss):
    """The loss max(0, 1 − u) of the margin u. In its dual, the share s = b α lies in [0, 1]."""

    name = "hinge"
    smooth = False
    has_dual_step = True

    def value(self, u: float) -> float:
        return max(1 - u, 0.0)

    def values(self, u: Array) -> Array:
        return np.maximum(0, 1 - u)

    def derivatives(self, u: Array, weights: Array | float, smoothing: float) -> tuple[Array, Array]:
        """Return those of (1 − u + √((1 − u)² + smoothing²)) / 2."""
        root = np.hypot(1 - u, smoothing)
        return -weights * (1 + (1 - u) / root) / 2, weights * smoothing**2 / (2 * root**3)

    def dual_step(self, z: float, target: float, norm: float, ratio: float, coefficient: float) -> float:
        share = target * ratio * coefficient
        margin = target * z
        share = min(max(share + (1 - margin) * ratio / norm, 0.0), 1.0) if norm > 0 else 1.0
        return target * share / ratio - coefficient

    def duality_gap(self, z: float, target: float, alpha: float, value: float) -> float:
        share = min(max(target * alpha, 0.0), 1.0)
        return value - share * (1 - target * z)
