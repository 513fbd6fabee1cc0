"""The loss of least squares."""

import numpy as np

from netopt.arrays import Array
from netopt.problems.losses.base import ResidualLoss


class SquaredLoss(ResidualLoss):
    """The loss ½ u² of the residual u."""

    name = "squared"
    has_dual_step = True
    quadratic = True
    strongly_convex = True

    def value(self, u: float) -> float:
        return 0.5 * u * u

    def slope(self, u: float) -> float:
        return u

    def values(self, u: Array) -> Array:
        return 0.5 * u**2

    def derivatives(self, u: Array, weights: Array | float, smoothing: float) -> tuple[Array, Array]:
        return weights * u, weights * np.ones(len(u))

    def dual_step(self, z: float, target: float, norm: float, ratio: float, coefficient: float) -> float:
        return (target - z - ratio * coefficient) / (norm + ratio)

    def duality_gap(self, z: float, target: float, alpha: float, value: float) -> float:
        slack = z - target + alpha
        return 0.5 * slack * slack
