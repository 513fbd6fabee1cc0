"""Decentralised gradient descent."""

from typing import Any, ClassVar, Literal, NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at
from netopt.language.plans import RoundPlan
from netopt.language.vector_methods import VectorContext
from netopt.links.settings import OUTAGES
from netopt.methods.consensus.mixing import coordinates_for, mix_in, mixing_plan
from netopt.methods.consensus.step_sizes import DiminishingStepMethod, StepSizes, set_step_size
from netopt.network.mixing_weights import mixing_weights
from netopt.problems.node_costs import LocalProblem


class DgdRule(NamedTuple):
    """A round of DGD. A message holds the node's w."""

    coordinates: Extent
    weights: Array
    step_sizes: StepSizes

    def message_width(self) -> int:
        return len(self.coordinates)

    def begin(self, step: int) -> None:
        set_step_size(self.step_sizes, step)

    def announce(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        for k in range(len(self.coordinates)):
            message[at(k)] = row[at(k)]

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        mix_in(self.weights[at(arc)], len(self.coordinates), own, heard, total)

    def move(self, place: int, row: Array, gradient: Array, total: Array) -> None:
        step_size = self.step_sizes.now[0]
        for k in range(len(self.coordinates)):
            row[at(k)] += total[at(k)] - step_size * gradient[at(k)]


class DGD(DiminishingStepMethod):
    """Decentralised gradient descent, which approaches the minimum of Σ f_i(w) slowly.

    A round sets w_i ← mix(w)_i − α_k ∇f_i(w_i).
    mix(w)_i is the mean of node i's copy and its neighbours', with the lazy Metropolis weights.

    Source: Nedić and Ozdaglar, "Distributed subgradient methods for multi-agent optimization", 2009.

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
    The sum of ½ (w − c_i)² is least at the mean of the c_i. The solution is the mean of the nodes' copies.

    >>> import networkx as nx
    >>> import netopt
    >>> graph = nx.path_graph(3)
    >>> cost = netopt.Quadratic(1, [1, 2, 6])
    >>> result = netopt.solve(graph, cost, netopt.DGD(), stop=netopt.Stop(steps=100))
    >>> result.x.round(3).tolist()
    [3.0]
    """

    title: ClassVar[str] = "DGD"
    tolerates: ClassVar[tuple[str, ...]] = (OUTAGES,)
    kind: Literal["dgd"] = "dgd"

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        weights = mixing_weights(context.network, problem.nodes)
        rule = DgdRule(coordinates_for(context, problem), weights, self.step_sizes())
        return mixing_plan(problem, rule)
