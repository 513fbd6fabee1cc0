"""The two methods that Necoara, Nesterov and Glineur set against RCD in their section 6. All nodes act at once.

Both work in the variables w_i x_i, whose prices are g_i / w_i. A node of weight 0 takes a gradient step of its own.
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
    """x_i ← x_i − (g_i − mean g) / max L. The mean travels up a spanning tree and down again."""

    title: ClassVar[str] = "Projected gradient"
    in_rounds: ClassVar[bool] = True
    tolerates: ClassVar[tuple[str, ...]] = (LOSS, OUTAGES)

    kind: Literal["projected_gradient"] = "projected_gradient"

    def settled(self, context: VectorContext) -> tuple[Self, list[str]]:
        self._refuse_limits(context)
        return self, []

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        """It is RCD's step on all nodes, with the largest constant for each."""
        coupled = problem.weights != 0
        largest = context.constants[context.coupled].max()
        problem.rows[coupled, problem.dimension + INVERSE_L] = 1 / (largest * problem.weights[coupled] ** 2)
        return RoundPlan(
            problem,
            RcdRule(coordinates_of(problem)),
            MessageShape.of_a_mean(problem.dimension, exact=True),
            on_tree=True,
        )
