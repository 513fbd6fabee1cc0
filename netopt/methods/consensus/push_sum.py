"""Push-sum, with a gradient step before each push."""

from typing import Any, ClassVar, Literal

from netopt.language.plans import RoundPlan
from netopt.language.vector_methods import VectorContext
from netopt.links.settings import LATENESS, LOSS, OUTAGES
from netopt.methods.consensus.pushing import push_plan
from netopt.methods.consensus.step_sizes import Diminishing
from netopt.problems.node_costs import LocalProblem


class PushSum(Diminishing):
    """u ← push(u − α_k ∇f(w)) and v ← push(v). For a plain average it takes no gradients.

    Sources: Kempe, Dobra and Gehrke, "Gossip-based computation of aggregate information", 2003; with gradients, Nedić
    and Olshevsky, "Distributed optimization over time-varying directed graphs", 2015.
    """

    title: ClassVar[str] = "Push-sum"
    directed: ClassVar[bool] = True
    averages: ClassVar[bool] = True
    protects: ClassVar[bool] = True
    kind: Literal["push_sum"] = "push_sum"

    def tolerated(self, context: VectorContext) -> tuple[str, ...]:
        return (OUTAGES, LOSS, LATENESS) if context.averaging else (OUTAGES,)

    def spare_columns(self, dimension: int) -> int:
        return 2 * (dimension + 1)

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        return push_plan(context, problem, self.lengths(), tracking=False)
