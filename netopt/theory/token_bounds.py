"""Bounds for the token methods, as functions of the step. They bound means over seeds, never a single run.

Sources: Sun, Sun, Xu and Yin, "Markov chain block coordinate descent", and Liang's lecture "Randomized block
coordinate descent".
"""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.sampling.chains import Chain
from netopt.theory.bounds import Bounds, from_step_1
from netopt.theory.mixing import MOST_NODES_FOR_MIXING, mixing_time

SUN = ("sun_theorem_1", "sun_theorem_2", "sun_theorem_3")
_FLAT = "it needs the size of the level set, which is known only for a strongly convex objective"


class CoordinateConstants(NamedTuple):
    """The smooth part's Hessian lies between `lower` and `upper` everywhere."""

    first_gap: float
    upper: Array | None
    lower: Array | None
    offset: Array | None  # x⁰ − x*


def convexity_of(lower: Array | None, metric: Array | float = 1.0) -> float:
    """The modulus of strong convexity in the norm² Σ metric_j x_j², or 0, from a matrix below the Hessian."""
    if lower is None:
        return 0.0
    least, most = _extremes(lower, metric)
    return least if least > 1e-12 * most else 0.0


def _extremes(matrix: Array, metric: Array | float) -> tuple[float, float]:
    root = np.sqrt(np.broadcast_to(np.where(np.equal(metric, 0), 1.0, metric), len(matrix)))
    eigenvalues = np.linalg.eigvalsh(matrix / np.outer(root, root))
    return float(eigenvalues[0]), float(eigenvalues[-1])


class Noise(NamedTuple):
    total: float  # Σ ‖εᵏ‖², perhaps infinite
    largest: float  # max ‖εᵏ‖²


def sun(known: CoordinateConstants, chain: Chain, steps: Array, reach: float, noise: Noise) -> Bounds:
    """Theorem 1 bounds the least squared gradient so far, and Theorems 2 and 3 the objective less the optimum.

    `steps` holds each coordinate's γ, and `reach` is the largest γ_i L_i. In the variables x_j / √γ_j the method
    is the paper's with γ = 1 and L = `reach`, so the theorems cover local steps too.
    """
    if known.upper is None:
        return dict.fromkeys(SUN, "it needs the Lipschitz constant of the whole gradient")
    if chain.period() > 1:
        return dict.fromkeys(SUN, "it needs the mixing time, and a periodic chain has none; the lazy chain does")
    if (time := mixing_time(chain)) is None:
        return dict.fromkeys(SUN, f"it needs the mixing time, which is computed up to {MOST_NODES_FOR_MIXING} nodes")
    tau = time.steps
    rarest = chain.stationary.min()
    gap = known.first_gap
    steps = np.where(steps > 0, steps, steps.max())  # a coordinate that nothing depends on
    whole = _extremes(known.upper, 1 / steps)[1]
    convexity = convexity_of(known.lower, 1 / steps)
    b = 2 * whole**2 * (tau - 1) ** 2 + 4
    c1, c2 = 4 * b / (2 - reach), 4 * b / (2 - reach) ** 2  # (26)
    c_tau = max(4 * whole**2 * (tau - 1), 4) / ((1 - reach / 2) * rarest)  # (32)

    def theorem_1(k: Array) -> Array:
        if np.isfinite(noise.total):  # (24)
            scaled = (c1 * gap + (c2 + 4) * steps.max() * noise.total) / (k + 1)
        else:  # (25)
            scaled = c1 * gap / (k + 1) + steps.max() * noise.largest * (c2 * (k + tau) / (k + 1) + 4)
        return 2 * scaled / (rarest * steps.min())

    if noise.largest or not convexity:
        return {SUN[0]: theorem_1} | dict.fromkeys(SUN[1:], "it holds without noise" if noise.largest else _FLAT)
    squared_diameter = 8 * gap / convexity
    return {
        SUN[0]: theorem_1,
        SUN[1]: lambda k: gap / (1 + gap * (k // tau) / (c_tau * squared_diameter)),
        SUN[2]: lambda k: gap * np.exp(np.log1p(-convexity / 2 / c_tau) * (k // tau)),
    }


def randomised(known: CoordinateConstants, constants: Array, probabilities: Array) -> Bounds:
    """The lecture's Theorem 2, which for uniform draws is its Theorem 1. Both arrays have a value a coordinate."""
    name = "lecture_theorem_1" if np.ptp(probabilities) == 0 else "lecture_theorem_2"
    if not (convexity := convexity_of(known.lower, 2 * constants / probabilities)):
        return {name: _FLAT}
    constant = max(8 / convexity, 2 / probabilities.min() - 1) * known.first_gap
    return {name: lambda k: from_step_1(constant / np.maximum(k, 1), k)}


def accelerated(known: CoordinateConstants, constants: Array, blocks: int, restart: int) -> Bounds:
    """The lecture's Theorem 3, up to the first restart."""
    if known.offset is not None:
        distance = float(constants @ known.offset**2)
    elif convexity := convexity_of(known.lower, constants):
        distance = 2 * known.first_gap / convexity
    else:
        return {"lecture_theorem_3": "it needs the distance to the optimum"}
    constant = 4 * (blocks**2 - blocks) * known.first_gap + 2 * blocks**2 * distance

    def theorem_3(k: Array) -> Array:
        return np.where(k <= (restart or np.inf), from_step_1(constant / np.maximum(k, 1.0) ** 2, k), np.nan)

    return {"lecture_theorem_3": theorem_3}


def greedy(known: CoordinateConstants, constant: float, blocks: int) -> Bounds:
    """2 b L R² / (k + 4), R being the radius of the level set. The lecture's R = ‖x⁰ − x*‖ is not enough."""
    if not (convexity := convexity_of(known.lower)):
        return {"greedy_rate": _FLAT}
    return {"greedy_rate": lambda k: 4 * blocks * constant * known.first_gap / convexity / (k + 4)}
