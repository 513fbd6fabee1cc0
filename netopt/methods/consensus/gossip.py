"""Gossip: the two ends of a uniformly drawn edge both take the mean m of their w.

That alone averages. To optimise, each then sets w_i = m − α_k (d_min / d_i) ∇f_i(m), k counting epochs. Without the
factor of the degrees d, the limit would minimise Σ d_i f_i.
Source of the averaging: Boyd, Ghosh, Prabhakar and Shah, "Randomized gossip algorithms", 2006.
"""

from typing import Any, ClassVar, Literal, NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import at
from netopt.language.plans import PathPlan
from netopt.language.vector_methods import VectorContext
from netopt.links.messages import MessageShape
from netopt.links.settings import LOSS, OUTAGES
from netopt.methods.consensus.step_sizes import Diminishing, StepSizes, set_step_size
from netopt.problems.batches import WEIGHT
from netopt.problems.node_costs import LocalProblem
from netopt.sampling.paths import weighted_paths


class GossipRule(NamedTuple):
    """A message holds the weighted sum of the w, and its weight."""

    n: int
    lengths: StepSizes
    factors: Array

    def message_width(self) -> int:
        return self.n + 1

    def begin(self, step: int) -> None:
        set_step_size(self.lengths, step)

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

    def tolerated(self, context: VectorContext) -> tuple[str, ...]:
        return (LOSS, OUTAGES) * context.averaging

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> PathPlan:
        network = context.network
        degrees = context.network.degrees()
        n = problem.dimension
        rule = GossipRule(n, self.lengths(network.nodes), degrees.min() / degrees[problem.nodes])
        edges = weighted_paths(network, 2, None)
        return PathPlan(
            problem, rule, MessageShape.of_a_mean(n), edges, gradients="never" if context.averaging else "after"
        )
