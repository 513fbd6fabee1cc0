"""Greedy coordinate descent, from Liang's lecture "Randomized block coordinate descent"."""

from functools import partial
from typing import ClassVar, Literal

import numpy as np

from netopt.language.token_methods import TokenContext, TokenMethod, TokenPlan, TokenRoute
from netopt.methods.coordinate import primal
from netopt.methods.coordinate.guarantees import on_primal
from netopt.methods.coordinate.mc_bcd import BcdState
from netopt.methods.coordinate.primal import Columns
from netopt.problems.composite.problem import Composite
from netopt.theory import token_bounds


class GreedyCD(TokenMethod):
    """Algorithm 1, Gauss-Southwell: the block with the largest gradient moves by −∇_i f / max L."""

    title: ClassVar[str] = "Greedy coordinate descent"

    kind: Literal["greedy_cd"] = "greedy_cd"

    @classmethod
    def why_unsuitable(cls, problem: Composite) -> str | None:
        return primal.why_unsuitable(problem) or (None if problem.penalty.absent else "it needs a smooth objective")

    def plan(self, context: TokenContext) -> TokenPlan:
        columns = Columns(context)
        largest = float(columns.block_constants.max()) or 1.0
        bounds = partial(token_bounds.greedy, constant=largest, blocks=int(np.count_nonzero(columns.split.sizes())))
        state = BcdState(columns, np.full(context.problem.size, 1 / largest))
        return TokenPlan(self, context.problem, state, TokenRoute(None), on_primal(context.problem, bounds))
