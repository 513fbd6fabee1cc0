"""The functions by which kernels call a loss's compiled methods, which `netopt.problems.losses.base` describes.

A kernel is compiled anew for each class of loss, with the methods inlined, so no step pays for the choice.
"""

from netopt.compiled.jit import by_class, inline
from netopt.problems.losses.base import Loss


@by_class
def argument(loss: Loss, z: float, target: float) -> float:
    """Return the residual or the margin u."""
    return loss.argument(z, target)


@by_class
def chain_rule(loss: Loss, slope: float, target: float) -> float:
    """Turn a derivative in u into the derivative in z."""
    return loss.chain_rule(slope, target)


@by_class
def value(loss: Loss, u: float) -> float:
    """Return φ(u)."""
    return loss.value(u)


@by_class
def slope(loss: Loss, u: float) -> float:
    """Return φ'(u)."""
    return loss.slope(u)


@by_class
def dual_step(loss: Loss, z: float, target: float, norm: float, ratio: float, coefficient: float) -> float:
    """Return the change in a row's coefficient that maximises the dual objective."""
    return loss.dual_step(z, target, norm, ratio, coefficient)


@by_class
def duality_gap(loss: Loss, z: float, target: float, alpha: float, value: float) -> float:
    """Return a row's part of the duality gap."""
    return loss.duality_gap(z, target, alpha, value)


@inline
def row_value(loss: Loss, z: float, target: float) -> float:
    """Return a row's loss at the prediction z."""
    return value(loss, argument(loss, z, target))


@inline
def row_slope(loss: Loss, z: float, target: float) -> float:
    """Return the derivative of a row's loss in the prediction z."""
    return chain_rule(loss, slope(loss, argument(loss, z, target)), target)
