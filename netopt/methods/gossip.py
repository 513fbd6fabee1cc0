"""Gossip: the two ends of a uniformly drawn edge both take the mean m of their w.

That alone averages. To optimise, each then sets w_i = m − α_k (d_min / d_i) ∇f_i(m), k counting epochs. Without the
factor of the degrees d, the limit would minimise Σ d_i f_i.
Source of the averaging: Boyd, Ghosh, Prabhakar and Shah, "Randomized gossip algorithms", 2006.
"""

from typing import Any, ClassVar, Literal, NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import at
from netopt.methods.allocating import PathPlan, Setting
from netopt.methods.rule import Shape
from netopt.methods.sharing import Diminishing, Lengths, set_length
from netopt.network.links import LOSS, OUTAGES
from netopt.network.paths import weighted_paths
from netopt.problems.batches import WEIGHT
from netopt.problems.local import LocalProblem


class GossipRule(NamedTuple):
    """A message holds the weighted sum of the w, and its weight."""

    n: int
    lengths: Lengths
    factors: Array

    def message_width(self) -> int:
        return self.n + 1

    def begin(self, step: int) -> None:
        set_length(self.lengths, step)

    def offer(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        for k in range(self.n):
            message[at(k)] += row[at(self.n + WEIGHT)] * row[at(k)]
        message[at(self.n)] += row[at(self.n + WEIGHT)]

    def decide(self, message: Array) -> None:
        for k in range(self.n):
            message[at(k)] /= message[at(self.n)]

    def move(self, place: int, row: Array, gradient: Array, reply: Array) -> None:
        for k in range(self.n):
            row[at(k)] = reply[at(k)]

    def descend(self, node: int, row: Array, gradient: Array) -> None:
        for k in range(self.n):
            row[at(k)] -= self.lengths.now[0] * self.factors[at(node)] * gradient[at(k)]


class Gossip(Diminishing):
    """Randomised gossip. For a plain average it takes no gradients."""

    title: ClassVar[str] = "Gossip"
    in_rounds: ClassVar[bool] = False
    averages: ClassVar[bool] = True
    protects: ClassVar[bool] = True
    kind: Literal["gossip"] = "gossip"

    def tolerated(self, setting: Setting) -> tuple[str, ...]:
        return (LOSS, OUTAGES) * setting.averaging

    def plan(self, setting: Setting, shared: Any, problem: LocalProblem) -> PathPlan:
        network, degrees, n = setting.network, setting.network.degrees(), problem.dimension
        rule = GossipRule(n, self.lengths(network.nodes), degrees.min() / degrees[problem.nodes])
        edges = weighted_paths(network, 2, None)
        return PathPlan(rule, Shape.of_a_mean(n), edges, gradients="never" if setting.averaging else "after")
