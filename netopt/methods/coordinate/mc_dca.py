"""Markov chain dual coordinate ascent (Sun, Sun, Xu and Yin, section 1.1)."""

from functools import partial
from typing import ClassVar, Literal

from netopt.arrays import Array
from netopt.language.token_methods import TokenContext, TokenPlan
from netopt.methods.coordinate import dual, guarantees
from netopt.methods.coordinate.chain_settings import Walking
from netopt.methods.coordinate.row_weights import weighed
from netopt.problems.composite.problem import Composite
from netopt.sampling import chains
from netopt.theory import token_bounds
from netopt.theory.bounds import Bounds
from netopt.theory.token_bounds import CoordinateConstants


class MCDCA(Walking):
    """Markov chain dual coordinate ascent. The keywords are those of the config's `method`."""

    title: ClassVar[str] = "MC-DCA"

    kind: Literal["mc_dca"] = "mc_dca"

    @classmethod
    def why_unsuitable(cls, problem: Composite) -> str | None:
        return dual.why_unsuitable(problem)

    def plan(self, context: TokenContext) -> TokenPlan:
        rows = dual.DualRows(context)
        split = rows.split
        method, chain = self.chain_for(context, split.sizes(), rows.constants)
        problem = weighed(context, split, chain)
        state = dual.DualState(problem, rows, self.tokens)
        if self.tokens == 1 and problem.loss.quadratic and problem.penalty.absent:
            guarantee = guarantees.on_dual(problem, split, partial(_sun, chain))
        else:
            guarantee = guarantees.none("they are for one token, and the smooth dual of ridge")
        return TokenPlan(method, problem, state, self.travel(context.network, chain), guarantee)


def _sun(chain: chains.Chain, known: CoordinateConstants, _: Array) -> Bounds:
    """On ridge's dual, MC-DCA is MC-BCD with the steps 1 / L."""
    assert known.upper is not None
    return token_bounds.sun(known, chain, 1 / known.upper.diagonal(), 1.0, token_bounds.Noise(0.0, 0.0))
