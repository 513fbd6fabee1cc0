"""The greedy and the randomised method of Liang's lecture "Randomized block coordinate descent".

They do not choose among neighbours, so the token is routed to the chosen node along a shortest path.
"""

from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from netopt.arrays import Array
from netopt.inputs.settings import Number, SettingError
from netopt.methods import dual, primal
from netopt.methods.dca import drawn_plan
from netopt.methods.guarantees import on_primal
from netopt.methods.mc_bcd import BcdState
from netopt.methods.primal import Columns
from netopt.methods.token import Plan, Setting, TokenMethod, Travel
from netopt.methods.walking import at_least_the_smallest
from netopt.network import chains
from netopt.problems.composite import Composite
from netopt.theory import token_bounds


def convex_objection(problem: Composite) -> str | None:
    return primal.objection(problem) or (None if problem.penalty.convex else "it needs a convex penalty")


class GreedyCD(TokenMethod):
    """Algorithm 1, Gauss-Southwell: the block with the largest gradient moves by −∇_i f / max L."""

    title: ClassVar[str] = "Greedy coordinate descent"

    kind: Literal["greedy_cd"] = "greedy_cd"

    @classmethod
    def objection(cls, problem: Composite) -> str | None:
        return primal.objection(problem) or (None if problem.penalty.absent else "it needs a smooth objective")

    def plan(self, setting: Setting) -> Plan:
        columns = Columns(setting)
        largest = float(columns.block_constants.max()) or 1.0
        bounds = partial(token_bounds.greedy, constant=largest, blocks=int(np.count_nonzero(columns.deal.sizes())))
        state = BcdState(columns, np.full(setting.problem.size, 1 / largest))
        return Plan(self, setting.problem, state, Travel(None), on_primal(setting.problem, bounds))


class RandomBCD(TokenMethod):
    """Algorithm 2: draw block i with p_i ∝ L_i ** `alpha`, and take a proximal step of 1 / L_i.

    With `dual`, it runs on the dual of a learning problem (section 3). That is the default where the primal is
    not smooth.
    """

    title: ClassVar[str] = "Randomised BCD"

    kind: Literal["random_bcd"] = "random_bcd"
    alpha: Number = Field(default=0.0, ge=0, le=10, description="the power of L in the probabilities, from 0 to 10")
    dual: bool | None = Field(default=None, description="true or false")

    def __str__(self) -> str:
        return self.title + " on the dual" * bool(self.dual)

    @classmethod
    def objection(cls, problem: Composite) -> str | None:
        if problem.by_visits:
            return "it has no chain to weigh the rows"
        return dual.objection(problem) and convex_objection(problem)

    def plan(self, setting: Setting) -> Plan:
        problem = setting.problem
        on_dual = bool(convex_objection(problem)) if self.dual is None else self.dual
        if reason := (dual.objection if on_dual else convex_objection)(problem):
            message = f"method.dual is {str(on_dual).lower()}, which cannot solve {problem.kind}: {reason}. Remove it."
            raise SettingError(message, "method.dual")
        method = self.model_copy(update={"dual": on_dual})
        if on_dual:
            rows = dual.Rows(setting)
            return drawn_plan(method, problem, rows, self._shares(rows.constants, rows.deal.sizes()))
        columns = Columns(setting)
        chain = chains.independent(self._shares(columns.block_constants, columns.deal.sizes()))
        constants = columns.block_constants[columns.holders]
        theorems = partial(
            token_bounds.randomised, constants=constants, probabilities=chain.stationary[columns.holders]
        )
        state = BcdState(columns, primal.inverse(constants))
        return Plan(method, problem, state, Travel(chain), on_primal(problem, theorems))

    def _shares(self, constants: Array, sizes: Array) -> Array:
        constants = at_least_the_smallest(constants)
        return (sizes > 0) * (constants / constants.max()) ** self.alpha
