"""The greedy and the randomised method of Liang's lecture "Randomized block coordinate descent".

They do not choose among neighbours, so the token is routed to the chosen node along a shortest path.
"""

from functools import partial
from typing import ClassVar, Literal

from pydantic import Field

from netopt.arrays import Array
from netopt.inputs.settings import Number, SettingError
from netopt.language.token_methods import TokenContext, TokenMethod, TokenPlan, TokenRoute
from netopt.methods.coordinate import dual, primal
from netopt.methods.coordinate.chain_settings import at_least_the_smallest
from netopt.methods.coordinate.guarantees import on_primal
from netopt.methods.coordinate.mc_bcd import BcdState
from netopt.methods.coordinate.primal import Columns, why_not_convex
from netopt.methods.coordinate.row_weights import drawn_plan
from netopt.problems.composite.problem import Composite
from netopt.sampling import chains
from netopt.theory import token_bounds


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
    def why_unsuitable(cls, problem: Composite) -> str | None:
        if problem.by_visits:
            return "it has no chain to weigh the rows"
        return dual.why_unsuitable(problem) and why_not_convex(problem)

    def plan(self, context: TokenContext) -> TokenPlan:
        problem = context.problem
        on_dual = bool(why_not_convex(problem)) if self.dual is None else self.dual
        if reason := (dual.why_unsuitable if on_dual else why_not_convex)(problem):
            message = f"method.dual is {str(on_dual).lower()}, which cannot solve {problem.kind}: {reason}. Remove it."
            raise SettingError(message, "method.dual")
        method = self.model_copy(update={"dual": on_dual})
        if on_dual:
            rows = dual.DualRows(context)
            return drawn_plan(method, problem, rows, self._shares(rows.constants, rows.split.sizes()))
        columns = Columns(context)
        chain = chains.independent(self._shares(columns.block_constants, columns.split.sizes()))
        constants = columns.block_constants[columns.holders]
        theorems = partial(
            token_bounds.randomised, constants=constants, probabilities=chain.stationary[columns.holders]
        )
        state = BcdState(columns, primal.inverse(constants))
        return TokenPlan(method, problem, state, TokenRoute(chain), on_primal(problem, theorems))

    def _shares(self, constants: Array, sizes: Array) -> Array:
        constants = at_least_the_smallest(constants)
        return (sizes > 0) * (constants / constants.max()) ** self.alpha
