"""The two methods that Necoara, Nesterov and Glineur set against RCD in their section 6. All nodes act at once.

Both work in the variables w_i x_i, whose prices are g_i / w_i. A node of weight 0 takes a gradient step of its own.
"""

from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at
from netopt.inputs.settings import SettingError
from netopt.methods.allocating import AllocationMethod, RoundPlan, Setting
from netopt.methods.rcd import RcdRule, coordinates_of
from netopt.methods.rule import Shape
from netopt.network.coverage import coverage
from netopt.network.links import LOSS, OUTAGES
from netopt.problems.batches import INVERSE_L, WEIGHT
from netopt.problems.local import LocalProblem


class ProjectedGradient(AllocationMethod):
    """x_i ← x_i − (g_i − mean g) / max L. The mean travels up a spanning tree and down again."""

    title: ClassVar[str] = "Projected gradient"
    in_rounds: ClassVar[bool] = True
    tolerates: ClassVar[tuple[str, ...]] = (LOSS, OUTAGES)

    kind: Literal["projected_gradient"] = "projected_gradient"

    def settled(self, setting: Setting) -> tuple[Self, list[str]]:
        self._refuse_limits(setting)
        return self, []

    def plan(self, setting: Setting, shared: Any, problem: LocalProblem) -> RoundPlan:
        """It is RCD's step on all nodes, with the largest constant for each."""
        coupled, largest = problem.weights != 0, setting.constants[setting.coupled].max()
        problem.rows[coupled, problem.dimension + INVERSE_L] = 1 / (largest * problem.weights[coupled] ** 2)
        return RoundPlan(RcdRule(coordinates_of(problem)), Shape.of_a_mean(problem.dimension, exact=True), on_tree=True)


class CenterFreeRule(NamedTuple):
    """A message holds the node's price, and then the most weight that it allows an edge."""

    coordinates: Extent
    degrees: Array

    def message_width(self) -> int:
        return len(self.coordinates) + 1

    def announce(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        n = len(self.coordinates)
        weight = row[at(n + WEIGHT)]
        for k in range(n):
            message[at(k)] = gradient[at(k)] / weight if weight else 0.0
        message[at(n)] = weight * weight * row[at(n + INVERSE_L)] / (self.degrees[at(place)] + 1)

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        n = len(self.coordinates)
        link = min(own[at(n)], heard[at(n)])
        for k in range(n):
            total[at(k)] += link * (heard[at(k)] - own[at(k)])

    def move(self, place: int, row: Array, gradient: Array, reply: Array) -> None:
        n = len(self.coordinates)
        weight = row[at(n + WEIGHT)]
        for k in range(n):
            row[at(k)] += reply[at(k)] / weight if weight else -gradient[at(k)] * row[at(n + INVERSE_L)]


class CenterFree(AllocationMethod):
    """x_i ← x_i + Σ_j w_ij (g_j − g_i) over the neighbours j, which is the paper's (5).

    The weights are Metropolis ones: w_ij is the lesser of 1 / ((degree + 1) L) at the two ends. With the degree
    in place of degree + 1, a ring of four can flip for ever.
    """

    title: ClassVar[str] = "The centre-free method"
    in_rounds: ClassVar[bool] = True
    tolerates: ClassVar[tuple[str, ...]] = (LOSS, OUTAGES)
    protects: ClassVar[bool] = True

    kind: Literal["center_free"] = "center_free"

    def settled(self, setting: Setting) -> tuple[Self, list[str]]:
        self._refuse_limits(setting)
        if apart := coverage(setting.network, 2, np.asarray(setting.coupled)).apart:
            first, second = (setting.network.names[node] for node in apart)
            raise SettingError(
                f"center_free passes nothing through nodes of weight 0, and they part node {first} from node {second}. "
                "Use projected_gradient, or rcd with method.routed.",
                "method.kind",
            )
        return self, []

    def plan(self, setting: Setting, shared: Any, problem: LocalProblem) -> RoundPlan:
        rule = CenterFreeRule(coordinates_of(problem), setting.network.degrees()[problem.nodes])
        return RoundPlan(rule, Shape(problem.dimension, 1), missing="resend")
