"""Projected gradient, which Necoara, Nesterov and Glineur set against RCD in their section 6.

It works in the variables w_i x_i, whose prices are g_i / w_i. A node of weight 0 takes a gradient step of its own.
"""

from typing import Any, ClassVar, Literal, Self

from netopt.language.plans import RoundPlan
from netopt.language.vector_methods import VectorContext, VectorMethod
from netopt.links.messages import MessageShape
from netopt.links.settings import LOSS, OUTAGES
from netopt.methods.allocation.rcd import RcdRule, coordinates_of
from netopt.problems.batches import INVERSE_L
from netopt.problems.node_costs import LocalProblem


class ProjectedGradient(VectorMethod):
    """The projected gradient method, for allocations without limits. All nodes act in each round.

    With g_i the gradient and L_i its Lipschitz constant, a round sets x_i ← x_i − (g_i − mean g) / max L. The mean
    travels up a spanning tree and down again. The method has no settings.

    Source: Necoara, Nesterov and Glineur, "Random block coordinate descent methods for linearly constrained
    optimization over networks", section 6.

    Examples
    --------
    Minimise Σ ½ (x_i − c_i)² subject to Σ x_i = 0. The solution is c less its mean, and one round finds it.

    >>> import networkx as nx
    >>> import netopt
    >>> cost = netopt.Quadratic(1, [1, 2, 6])
    >>> result = netopt.solve(nx.path_graph(3), cost, netopt.ProjectedGradient(), stop=netopt.Stop(steps=1))
    >>> result.x.round(6).tolist()
    [-2.0, -1.0, 3.0]
    """

    title: ClassVar[str] = "Projected gradient"
    in_rounds: ClassVar[bool] = True
    tolerates: ClassVar[tuple[str, ...]] = (LOSS, OUTAGES)

    kind: Literal["projected_gradient"] = "projected_gradient"

    def with_defaults(self, context: VectorContext) -> tuple[Self, list[str]]:
        self._refuse_limits(context)
        return self, []

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        """Return the plan of RCD's step on all nodes at once, with the largest constant for each."""
        coupled = problem.weights != 0
        largest = context.constants[context.coupled].max()
        problem.rows[coupled, problem.dimension + INVERSE_L] = 1 / (largest * problem.weights[coupled] ** 2)
        shape = MessageShape.of_a_mean(problem.dimension, exact=True)
        return RoundPlan(problem, RcdRule(coordinates_of(problem)), shape, on_tree=True)
