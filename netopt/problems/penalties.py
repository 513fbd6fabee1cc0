"""The separable terms h that a proximal step handles: l1, l0, MCP and SCAD, and a box."""

import math
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from netopt.arrays import Array
from netopt.compiled.jit import inline
from netopt.inputs.settings import Number, SettingError, Settings, choice

NONE, L1, L0, MCP, SCAD = range(5)
_KINDS = {None: NONE, "l1": L1, "l0": L0, "mcp": MCP, "scad": SCAD}
_DEFAULT_CONCAVITY = {MCP: 3.0, SCAD: 3.7}


class Penalty(NamedTuple):
    """A term h that is applied to each variable: a penalty, a box, or both."""

    kind: int = NONE
    strength: float = 0.0  # μ, the factor of |x| near 0; for l0, the cost of an x that is not 0
    concavity: float = 0.0  # θ of MCP and SCAD, which are constant from |x| = θ μ on
    lower: float = -math.inf  # the least value of every variable
    upper: float = math.inf  # the largest value of every variable

    @property
    def convex(self) -> bool:
        return self.kind in (NONE, L1)

    @property
    def boxed(self) -> bool:
        """Whether the variables have a lower or an upper limit."""
        return self.lower > -math.inf or self.upper < math.inf

    @property
    def absent(self) -> bool:
        """Whether h is 0 everywhere."""
        return self.kind == NONE and not self.boxed

    @property
    def longest_step(self) -> float:
        """The step from which on the proximal problem is not convex, so that its formula fails."""
        if self.kind == MCP:
            return self.concavity
        if self.kind == SCAD:
            return self.concavity - 1
        return math.inf


class PenaltySettings(Settings):
    """The keys of a problem that choose its penalty and its box."""

    section: ClassVar[str] = "problem"

    lambda_: Number = Field(default=0.01, alias="lambda", gt=0, description="a number above 0, such as 0.01")
    penalty: Annotated[Literal["l1", "l0", "mcp", "scad"] | None, choice] = None
    concavity: Number | None = Field(default=None, gt=0, description="a number above 0 for MCP, or above 2 for SCAD")
    lower: Number | None = Field(default=None, description="the least value of every variable")
    upper: Number | None = Field(default=None, description="the largest value of every variable")

    def penalty_of(self, name: str | None, strength: float) -> Penalty:
        """Return the penalty of this name and strength within the box, or refuse keys that do not go together."""
        kind = _KINDS[name]
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        strength = 0.0 if kind == NONE else strength
        concavity = self.concavity or _DEFAULT_CONCAVITY.get(kind, 0.0)
        penalty = Penalty(kind, strength, concavity, lower, upper)
        if self.concavity and kind not in _DEFAULT_CONCAVITY:
            raise _fault("concavity", "belongs to the penalties mcp and scad. Remove it.")
        if kind == SCAD and concavity <= 2:
            raise _fault("concavity", "is too small for SCAD. Set it above 2.")
        if lower >= upper:
            raise _fault("lower", "leaves no room below problem.upper. Lower it.")
        if penalty.boxed and not penalty.convex:
            raise _fault("penalty", "is not convex, so it takes no limits. Remove them.")
        return penalty


def _fault(key: str, message: str) -> SettingError:
    return SettingError(f"problem.{key} {message}", f"problem.{key}")


@inline
def soft(z: float, threshold: float) -> float:
    """Return z moved towards 0 by `threshold`, but not past it: soft thresholding."""
    return z - min(max(z, -threshold), threshold)


@inline
def prox(h: Penalty, z: float, step: float) -> float:
    """Return the x that minimises step · h(x) + ½ (x − z)²."""
    mu = h.strength
    theta = h.concavity
    if h.kind == L1 or (h.kind == SCAD and abs(z) <= (1 + step) * mu):
        z = soft(z, step * mu)
    elif h.kind == L0:
        z = 0.0 if z * z <= 2 * step * mu else z
    elif h.kind == MCP and abs(z) <= theta * mu:
        z = soft(z, step * mu) / (1 - step / theta)
    elif h.kind == SCAD and abs(z) <= theta * mu:
        z = ((theta - 1) * z - math.copysign(theta * step * mu, z)) / (theta - 1 - step)
    if z < h.lower:
        return h.lower
    return h.upper if z > h.upper else z


@inline
def penalty_value(h: Penalty, x: float) -> float:
    """Return h(x), for an x within the box."""
    mu = h.strength
    theta = h.concavity
    size = abs(x)
    if h.kind == L0:
        return mu if size else 0.0
    if h.kind == MCP:
        size = min(size, theta * mu)
        return mu * size - size * size / (2 * theta)
    if h.kind == SCAD and size > mu:
        size = min(size, theta * mu)
        return (2 * theta * mu * size - size * size - mu * mu) / (2 * (theta - 1))
    return 0.0 if h.kind == NONE else mu * size


def convex_prox(h: Penalty, z: Array, step: Array | float) -> Array:
    """Return `prox` of each entry of a vector, for a penalty that is at most l1 and a box."""
    threshold = step * h.strength
    return np.clip(z - np.clip(z, -threshold, threshold), h.lower, h.upper)
