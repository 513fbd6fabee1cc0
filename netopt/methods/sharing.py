"""What the consensus methods share. Each node keeps a copy of w, and L is the largest Lipschitz constant of a node."""

from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from netopt.arrays import Array
from netopt.compiled.jit import inline
from netopt.inputs.memory import host_share, require_memory
from netopt.inputs.settings import Number, SettingError
from netopt.methods.allocating import AllocationMethod, Setting
from netopt.network.graph import Network

_DECAY = 0.75
_SUBLINEAR = "A falling step arrives slowly, and may never reach a small gap. Set stop.gap to 1e-3, or give a budget."
_BIASED = "With a constant step the nodes settle near the optimum, not at it. Give a budget, or set method.decay."


class SharedMethod(AllocationMethod):
    agrees: ClassVar[bool] = True
    in_rounds: ClassVar[bool] = True
    proximal: ClassVar[bool] = False
    memory: ClassVar[int] = 0  # the vectors that a node keeps besides w

    def spare_columns(self, dimension: int) -> int:
        return self.memory * dimension

    def settled(self, setting: Setting) -> tuple[Self, list[str]]:
        if not (self.proximal or setting.penalty.absent):
            message = f"method.kind is {self.kind}, which takes no l1 term and no limits. Use pg_extra."
            raise SettingError(message, "method.kind")
        arcs = 2 * setting.network.edges * self.in_rounds
        require_memory(64 * arcs * host_share(), f"{self.title} on {arcs // 2:,} edges", "Use a sparser graph.")
        return self._tuned(setting)

    def _tuned(self, setting: Setting) -> tuple[Self, list[str]]:
        raise NotImplementedError


class Stepping(SharedMethod):
    usual_step: ClassVar[float] = 1.0  # times 1 / L

    step: Number | None = Field(default=None, gt=0, description="a step size above 0")

    def _tuned(self, setting: Setting) -> tuple[Self, list[str]]:
        return self.model_copy(update={"step": self.step or self.usual_step / float(setting.constants.max())}), []


class Lengths(NamedTuple):
    """Step sizes, as a rule sees them."""

    first: float
    decay: float
    epoch: int  # in steps
    now: Array  # one number, which `set_length` writes


class Diminishing(Stepping):
    """In epoch k the step is `step` / (1 + k / 10) ** `decay`. Given a step and no decay, it is constant."""

    most_epochs: ClassVar[int] = 50_000
    averages: ClassVar[bool] = False  # then it takes no gradients for a plain average

    decay: Number | None = Field(default=None, ge=0, le=1, description="the power by which the step falls, 0 to 1")

    def _tuned(self, setting: Setting) -> tuple[Self, list[str]]:
        if self.averages and setting.averaging:
            if self.step or self.decay:
                raise SettingError(f"{self.kind} averages without any step. Remove method.step and method.decay.")
            return self, []
        usual_decay = 0.0 if self.step else _DECAY
        decay = usual_decay if self.decay is None else self.decay
        advice = [_SUBLINEAR if decay else _BIASED] * setting.aims_low
        return super()._tuned(setting)[0].model_copy(update={"decay": decay}), advice

    def lengths(self, epoch: int = 1) -> Lengths:
        return Lengths(self.step or 0.0, self.decay or 0.0, epoch, np.zeros(1))


def constant(step: float | None) -> Lengths:
    return Lengths(step or 0.0, 0.0, 1, np.zeros(1))


@inline
def set_length(lengths: Lengths, step: int) -> None:
    lengths.now[0] = lengths.first / (1 + step // lengths.epoch / 10) ** lengths.decay


def mixing_weights(network: Network, nodes: Array) -> Array:
    """Lazy Metropolis weights, for the arcs into `nodes`. Laziness keeps the matrix's eigenvalues positive."""
    (targets, sources), degrees = network.arcs_from(nodes), network.degrees()
    return 0.5 / (1 + np.maximum(degrees[targets], degrees[sources]))
