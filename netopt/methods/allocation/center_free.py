"""The centre-free method, which Necoara, Nesterov and Glineur set against RCD in their section 6.

It works in the variables w_i x_i, whose prices are g_i / w_i. A node of weight 0 takes a gradient step of its own.
"""

from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at
from netopt.inputs.settings import SettingError
from netopt.language.plans import RoundPlan
from netopt.language.vector_methods import VectorContext, VectorMethod
from netopt.links.messages import MessageShape
from netopt.links.settings import LOSS, OUTAGES
from netopt.methods.allocation.rcd import coordinates_of
from netopt.problems.batches import INVERSE_L, WEIGHT
from netopt.problems.node_costs import LocalProblem
from netopt.sampling.coverage import coverage


class CenterFreeRule(NamedTuple):
    """A round of the centre-free method.

    A message holds the node's price, and then the most weight that it allows an edge.
    """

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


class CenterFree(VectorMethod):
    """The centre-free method, for allocations without limits. In each round, every node acts with its neighbours.

    With g_i the gradient, a round sets x_i ← x_i + Σ_j w_ij (g_j − g_i) over the neighbours j. The weights are
    Metropolis ones: w_ij is the lesser of 1 / ((degree + 1) L) at the two ends. With the degree in place of
    degree + 1, a ring of four can flip for ever. The method has no settings.

    Source: Necoara, Nesterov and Glineur, "Random block coordinate descent methods for linearly constrained
    optimization over networks", equation (5).

    Examples
    --------
    Minimise Σ ½ (x_i − c_i)² subject to Σ x_i = 0. The solution is c less its mean.

    >>> import networkx as nx
    >>> import netopt
    >>> cost = netopt.Quadratic(1, [1, 2, 6])
    >>> result = netopt.solve(nx.path_graph(3), cost, netopt.CenterFree(), stop=netopt.Stop(gap=1e-12))
    >>> result.x.round(3).tolist()
    [-2.0, -1.0, 3.0]
    """

    title: ClassVar[str] = "The centre-free method"
    in_rounds: ClassVar[bool] = True
    tolerates: ClassVar[tuple[str, ...]] = (LOSS, OUTAGES)
    protects: ClassVar[bool] = True

    kind: Literal["center_free"] = "center_free"

    def with_defaults(self, context: VectorContext) -> tuple[Self, list[str]]:
        self._refuse_limits(context)
        apart = coverage(context.network, 2, np.asarray(context.coupled)).apart
        if apart:
            first, second = (context.network.names[node] for node in apart)
            raise SettingError(
                f"center_free passes nothing through nodes of weight 0, and they part node {first} from node {second}. "
                "Use projected_gradient, or rcd with method.routed.",
                "method.kind",
            )
        return self, []

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        rule = CenterFreeRule(coordinates_of(problem), context.network.degrees()[problem.nodes])
        return RoundPlan(problem, rule, MessageShape(problem.dimension, 1), missing="resend")
