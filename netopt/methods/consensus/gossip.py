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
from netopt.methods.consensus.step_sizes import DiminishingStepMethod, StepSizes, set_step_size
from netopt.problems.batches import WEIGHT
from netopt.problems.node_costs import LocalProblem
from netopt.sampling.paths import weighted_paths


class GossipRule(NamedTuple):
    """A step of gossip. A message holds the weighted sum of the w, and its weight."""

    n: int
    step_sizes: StepSizes
    factors: Array

    def message_width(self) -> int:
        return self.n + 1

    def begin(self, step: int) -> None:
        set_step_size(self.step_sizes, step)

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
            row[at(k)] -= self.step_sizes.now[0] * self.factors[at(node)] * gradient[at(k)]


class Gossip(DiminishingStepMethod):
    """Randomised gossip, in which the two ends of a uniformly drawn edge both take the mean m of their w.

    That alone averages, so for a `Consensus` problem it takes no gradients, and no `step` or `decay`. To minimise
    Σ f_i(w), each end then sets w_i = m − α_k (d_min / d_i) ∇f_i(m), with d the degrees and k the epoch.

    Source of the averaging: Boyd, Ghosh, Prabhakar and Shah, "Randomized gossip algorithms", 2006.

    Parameters
    ----------
    step : float, optional
        The first step size. The default is 1 / L, with L the largest Lipschitz constant of a node.
    decay : float, optional
        The power by which the step falls, from 0 to 1: in epoch k it is `step` / (1 + k / 10) ** `decay`. The default
        is 0.75, or 0 if `step` is given. With a constant step the nodes settle near the optimum, not at it.

    Raises
    ------
    InputError
        If a value is out of its range.

    Examples
    --------
    Every node finds the mean of the values.

    >>> import networkx as nx
    >>> import netopt
    >>> graph = nx.path_graph(3)
    >>> result = netopt.solve(graph, netopt.Consensus([1, 2, 6]), netopt.Gossip(), stop=netopt.Stop(gap=1e-12))
    >>> result.x.round(3).tolist()
    [3.0, 3.0, 3.0]
    """

    title: ClassVar[str] = "Gossip"
    in_rounds: ClassVar[bool] = False
    averages: ClassVar[bool] = True
    protects: ClassVar[bool] = True
    kind: Literal["gossip"] = "gossip"

    def tolerated(self, context: VectorContext) -> tuple[str, ...]:
        return (LOSS, OUTAGES) if context.averaging else ()

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> PathPlan:
        network = context.network
        degrees = network.degrees()
        factors = degrees.min() / degrees[problem.nodes]
        rule = GossipRule(problem.dimension, self.step_sizes(epoch=network.nodes), factors)
        shape = MessageShape.of_a_mean(problem.dimension)
        uniform_edges = weighted_paths(network, 2, None)
        return PathPlan(problem, rule, shape, uniform_edges, gradient_timing="never" if context.averaging else "after")
