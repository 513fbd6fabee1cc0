"""What the consensus methods share. Each node keeps a copy of w, and L is the largest Lipschitz constant of a node."""

from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from netopt.arrays import Array
from netopt.compiled.jit import inline
from netopt.inputs.memory import host_share, require_memory
from netopt.inputs.settings import Number, SettingError
from netopt.language.vector_methods import VectorContext, VectorMethod

_DECAY = 0.75
_SUBLINEAR = "A falling step arrives slowly, and may never reach a small gap. Set stop.gap to 1e-3, or give a budget."
_BIASED = "With a constant step the nodes settle near the optimum, not at it. Give a budget, or set method.decay."


class ConsensusMethod(VectorMethod):
    agrees: ClassVar[bool] = True
    in_rounds: ClassVar[bool] = True
    proximal: ClassVar[bool] = False
    memory: ClassVar[int] = 0  # the vectors that a node keeps besides w

    def spare_columns(self, dimension: int) -> int:
        return self.memory * dimension

    def settled(self, context: VectorContext) -> tuple[Self, list[str]]:
        if not (self.proximal or context.penalty.absent):
            message = f"method.kind is {self.kind}, which takes no l1 term and no limits. Use pg_extra."
            raise SettingError(message, "method.kind")
        arcs = 2 * context.network.edges * self.in_rounds
        require_memory(64 * arcs * host_share(), f"{self.title} on {arcs // 2:,} edges", "Use a sparser graph.")
        return self._tuned(context)

    def _tuned(self, context: VectorContext) -> tuple[Self, list[str]]:
        raise NotImplementedError


class Stepping(ConsensusMethod):
    usual_step: ClassVar[float] = 1.0  # times 1 / L

    step: Number | None = Field(default=None, gt=0, description="a step size above 0")

    def _tuned(self, context: VectorContext) -> tuple[Self, list[str]]:
        return self.model_copy(update={"step": self.step or self.usual_step / float(context.constants.max())}), []


class StepSizes(NamedTuple):
    """Step sizes, as a rule sees them."""

    first: float
    decay: float
    epoch: int  # in steps
    now: Array  # one number, which `set_step_size` writes


class Diminishing(Stepping):
    """In epoch k the step is `step` / (1 + k / 10) ** `decay`. Given a step and no decay, it is constant."""

    most_epochs: ClassVar[int] = 50_000
    averages: ClassVar[bool] = False  # then it takes no gradients for a plain average

    decay: Number | None = Field(default=None, ge=0, le=1, description="the power by which the step falls, 0 to 1")

    def _tuned(self, context: VectorContext) -> tuple[Self, list[str]]:
        if self.averages and context.averaging:
            if self.step or self.decay:
                raise SettingError(f"{self.kind} averages without any step. Remove method.step and method.decay.")
            return self, []
        usual_decay = 0.0 if self.step else _DECAY
        decay = usual_decay if self.decay is None else self.decay
        advice = [_SUBLINEAR if decay else _BIASED] * context.aims_low
        return super()._tuned(context)[0].model_copy(update={"decay": decay}), advice

    def lengths(self, epoch: int = 1) -> StepSizes:
        return StepSizes(self.step or 0.0, self.decay or 0.0, epoch, np.zeros(1))


def constant(step: float | None) -> StepSizes:
    return StepSizes(step or 0.0, 0.0, 1, np.zeros(1))


@inline
def set_step_size(lengths: StepSizes, step: int) -> None:
    lengths.now[0] = lengths.first / (1 + step // lengths.epoch / 10) ** lengths.decay
