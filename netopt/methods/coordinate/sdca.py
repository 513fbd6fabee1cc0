"""Stochastic dual coordinate ascent, with independent draws (Sun, Sun, Xu and Yin, section 5)."""

from typing import ClassVar, Literal

from pydantic import Field

from netopt.inputs.settings import SettingError, Whole
from netopt.language.token_methods import TokenContext, TokenPlan, TokenRoute
from netopt.methods.coordinate import dual
from netopt.methods.coordinate.chain_settings import OnChain
from netopt.methods.coordinate.empirical_mc_dca import EmpiricalMCDCA
from netopt.methods.coordinate.row_weights import (
    ESTIMATED,
    by_node,
    counting_chain,
    drawn_plan,
    require_same_weights,
    weighed,
)
from netopt.problems.composite.problem import Composite
from netopt.sampling import chains
from netopt.sampling.token_schedule import visit_counts


class SDCA(OnChain):
    """Stochastic dual coordinate ascent: independent draws of nodes, to which the token is routed.

    With `samples`, the weights are first estimated from that many visits of the chain, and then frozen.
    """

    title: ClassVar[str] = "SDCA"

    kind: Literal["sdca"] = "sdca"
    samples: Whole | None = Field(default=None, ge=1, le=10**10, description="a number of visits, from 1 to 1e10")

    @classmethod
    def why_unsuitable(cls, problem: Composite) -> str | None:
        return dual.why_unsuitable(problem)

    def plan(self, context: TokenContext) -> TokenPlan:
        rows = dual.DualRows(context)
        problem = context.problem
        split = rows.split
        if not (problem.by_visits or self.samples):
            self._refuse_a_chain()
            return drawn_plan(self, problem, rows, 1.0 * (split.sizes() > 0))

        method, chain = self.chain_for(context, split.sizes(), rows.constants, counting_chain(problem))
        problem = weighed(context, split, chain)
        if not self.samples:
            return drawn_plan(method, problem, rows, chain.stationary)
        if reason := EmpiricalMCDCA.why_unsuitable(problem):
            raise SettingError(f"method.samples cannot serve here: {reason}. Remove it.", "method.samples")
        require_same_weights(problem, by_node(chain.stationary, split, context))
        start = self.start_node(context.network)
        shares = visit_counts(context.network, chain, context.seed, start, self.samples) / self.samples
        state = dual.DualState(problem, rows, believed=by_node(shares, split, context))
        return TokenPlan(method, problem, state, TokenRoute(chains.independent(shares)), ESTIMATED)

    def _refuse_a_chain(self) -> None:
        for key in ("chain", "target", "transitions", "edge_sets", "start"):
            if getattr(self, key) is not None:
                message = f"method.{key} has no effect, since SDCA draws nodes independently. Remove it, or use mc_dca."
                raise SettingError(message, f"method.{key}")
