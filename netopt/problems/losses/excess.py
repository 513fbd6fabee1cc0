"""The penalty for using more of a resource than there is."""

import numpy as np

from netopt.arrays import Array
from netopt.problems.losses.base import ResidualLoss


class ExcessLoss(ResidualLoss):
    """The loss ½ max(u, 0)² of the residual u, which is a resource's use less its capacity."""

    name = "excess"

    def value(self, u: float) -> float:
        return 0.5 * max(u, 0.0) ** 2

    def slope(self, u: float) -> float:
        return max(u, 0.0)

    def values(self, u: Array) -> Array:
        return 0.5 * np.maximum(u, 0) ** 2

    def derivatives(self, u: Array, weights: Array | float, smoothing: float) -> tuple[Array, Array]:
        curvatures = weights * (u > 0)
        return curvatures * u, curvatures

    def trace_columns(self, u: Array) -> dict[str, float]:
        return {"overuse": max(float(u.max()), 0.0)}
