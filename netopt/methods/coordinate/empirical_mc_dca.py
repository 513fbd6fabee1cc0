"""MC-DCA with weights that the nodes estimate from their visits (Sun, Sun, Xu and Yin, sections 1.1 and 5)."""

from typing import ClassVar, Literal

from netopt.language.token_methods import TokenContext, TokenPlan
from netopt.methods.coordinate import dual
from netopt.methods.coordinate.chain_settings import Walking
from netopt.methods.coordinate.row_weights import ESTIMATED, by_node, counting_chain, require_same_weights, weighed
from netopt.problems.composite.problem import Composite


class EmpiricalMCDCA(Walking):
    """MC-DCA for rows weighed by the chain's stationary distribution, which each node estimates from its visits."""

    title: ClassVar[str] = "Empirical MC-DCA"
    counts_visits: ClassVar[bool] = True

    kind: Literal["empirical_mc_dca"] = "empirical_mc_dca"

    @classmethod
    def why_unsuitable(cls, problem: Composite) -> str | None:
        if problem.transitions is not None:
            return "a policy's rows have no weights to estimate"
        if reason := dual.why_unsuitable(problem):
            return reason
        return None if problem.loss.strongly_convex else "it needs a strongly convex loss"

    def plan(self, context: TokenContext) -> TokenPlan:
        rows = dual.DualRows(context)
        split = rows.split
        method, chain = self.chain_for(context, split.sizes(), rows.constants, counting_chain(context.problem))
        problem = weighed(context, split, chain)
        require_same_weights(problem, by_node(chain.stationary, split, context))
        state = dual.DualState(problem, rows, self.tokens, counting=True)
        return TokenPlan(method, problem, state, self.travel(context.network, chain), ESTIMATED)
