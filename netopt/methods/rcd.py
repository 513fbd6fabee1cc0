"""RCD-τ: random coordinate descent over paths, for min Σ f_i(x_i) subject to Σ w_i x_i = b.

A step draws a path S of τ nodes. With g_i the gradient and L_i its Lipschitz constant,

    price = Σ_S (w_j g_j / L_j) / Σ_S (w_j² / L_j),      x_i ← x_i + (w_i · price − g_i) / L_i  for i in S.

The moves cancel in the constraint, and the objective falls at every step.
Source: Necoara, Nesterov and Glineur, "Random block coordinate descent methods for linearly constrained
optimization over networks", section 3; the probabilities are its (14) and (16).
"""

from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at, extent
from netopt.errors import InputError
from netopt.inputs.settings import Number, Settings, Whole, choice
from netopt.methods.rule import Rule
from netopt.network.coverage import coverage
from netopt.network.graph import Network
from netopt.network.paths import PathSampler, walked_paths, weighted_paths
from netopt.problems.batches import INVERSE_L, WEIGHT

_SLOW_TRIES = 100


class RcdRule(NamedTuple):
    """A message holds Σ w g / L for each coordinate, and then Σ w² / L. The reply holds the price."""

    coordinates: Extent

    def message_width(self) -> int:
        return len(self.coordinates) + 1

    def offer(self, row: Array, gradient: Array, message: Array) -> None:
        n = len(self.coordinates)
        weight = row[at(n + WEIGHT)]
        share = weight * row[at(n + INVERSE_L)]
        for k in range(n):
            message[at(k)] += share * gradient[at(k)]
        message[at(n)] += share * weight

    def decide(self, message: Array) -> None:
        n = len(self.coordinates)
        total = message[at(n)] if message[at(n)] > 0 else 1.0  # no member is in the constraint
        for k in range(n):
            message[at(k)] /= total

    def move(self, row: Array, gradient: Array, reply: Array) -> None:
        n = len(self.coordinates)
        weight, inverse_l = row[at(n + WEIGHT)], row[at(n + INVERSE_L)]
        for k in range(n):
            row[at(k)] += (weight * reply[at(k)] - gradient[at(k)]) * inverse_l


class RCD(Settings):
    """Random coordinate descent over paths of `tau` nodes.

    `probabilities` says how a path S is drawn:

    - `"uniform"`: all paths alike.
    - `"lipschitz"`: in proportion to Σ_S 1 / L_i. The default on a complete graph.
    - `"power"`: in proportion to Σ_S L_i ** `alpha`. The default when `alpha` is given.
    - `"walk"`: as a random walk from a uniform node finds it. The default on other graphs.
    """

    section: ClassVar[str] = "method"

    kind: Literal["rcd"] = "rcd"
    tau: Whole = Field(default=2, ge=2, description="the number of nodes in a step, a whole number of 2 or more")
    probabilities: Annotated[Literal["uniform", "lipschitz", "power", "walk"] | None, choice] = None
    alpha: Number | None = Field(default=None, description="the power of L in the probabilities, such as -1 or 0.5")

    def __str__(self) -> str:
        probabilities = f"L^{self.alpha:g}" if self.probabilities == "power" else self.probabilities
        return f"RCD-{self.tau}" + (f" with {probabilities} probabilities" if probabilities else "")


def settled(method: RCD, network: Network) -> RCD:
    """The method with its probabilities chosen, once it is known to suit the graph."""
    if method.tau > network.nodes:
        raise InputError(
            f"method.tau is {method.tau}, but a path needs tau distinct nodes and the graph has "
            f"{network.nodes}. Set method.tau between 2 and {network.nodes}, or use a larger graph."
        )
    default = "power" if method.alpha is not None else "lipschitz" if network.complete else "walk"
    probabilities = method.probabilities or default
    if probabilities == "power" and method.alpha is None:
        raise InputError("method.probabilities is power, but no power is given. Set method.alpha, as to -1.")
    if probabilities != "power" and method.alpha is not None:
        raise InputError(
            f"method.alpha has no effect with {probabilities} probabilities. "
            "Set method.probabilities to power, or remove method.alpha."
        )
    return method.model_copy(update={"probabilities": probabilities})


def rule_for(dimension: int) -> Rule:
    return RcdRule(extent(dimension, fixed_up_to=1))


def sampler_for(method: RCD, network: Network, constants: Array) -> tuple[PathSampler, list[str]]:
    """The sampler of a settled method's paths, and any warnings about them.

    `constants` holds L_i / w_i², which is infinite for a node outside the constraint.
    """
    coupled = np.isfinite(constants)
    notes = _check_coverage(method.tau, network, coupled)
    if method.probabilities == "walk":
        sampler = walked_paths(network, method.tau)
    else:
        power = {"uniform": 0.0, "lipschitz": -1.0}.get(str(method.probabilities), method.alpha)
        sampler = weighted_paths(network, method.tau, _powers(constants, coupled, power) if power else None)
    tries = sampler.tries_per_path
    if tries == np.inf:
        raise InputError(
            f"method.tau is {method.tau}, and all or nearly all walks of that many nodes on this graph meet a "
            "node twice, so paths cannot be drawn in a useful time. Lower method.tau."
        )
    if tries > _SLOW_TRIES:
        notes.append(f"It takes about {tries:,.0f} walks to draw one path. A smaller method.tau is much faster.")
    return sampler, notes


def _powers(constants: Array, coupled: Array, power: float) -> Array:
    """L ** power, scaled to at most 1. A node outside the constraint gets the mean, so that it is visited."""
    extreme = constants[coupled].max() if power > 0 else constants.min()
    weights = (np.where(coupled, constants, extreme) / extreme) ** power
    if weights.min() == 0:
        raise InputError(
            f"method.alpha is {power:g}, which rounds some nodes' probabilities to zero. Move it nearer to 0."
        )
    weights[~coupled] = weights[coupled].mean()
    return weights


def _check_coverage(tau: int, network: Network, coupled: Array) -> list[str]:
    found = coverage(network, tau, coupled)
    if found.missed is not None:
        raise InputError(
            f"method.tau is {tau}, but no path of {tau} nodes passes through node {network.names[found.missed]}, "
            "so it would never move. Lower method.tau: 2 and 3 work on every connected graph."
        )
    if found.apart is not None:
        first, second = (network.names[node] for node in found.apart)
        remedy = "Lower method.tau." if coupled.all() else "Raise method.tau to reach across nodes of weight 0."
        raise InputError(
            f"method.tau is {tau}, but no chain of paths of {tau} nodes links node {first} with node "
            f"{second}, so their prices would never meet. {remedy}"
        )
    return [] if found.decided else [f"Could not verify that paths of {tau} nodes link all nodes. Watch the gap."]
