"""When a run records, when it saves and when it stops."""

import math
from fractions import Fraction
from typing import ClassVar

from pydantic import Field

from netopt.inputs.settings import Number, SettingError, Settings, Whole

DEFAULT_TARGET = 1e-6
MOST_LOGGED = 500_000_000  # messages
_ENDLESS = 2**62


class Stop(Settings):
    """A run ends at whichever of these comes first. An epoch is as many steps as there are nodes, or one round.

    With none, it ends at a gap of 1e-6, or in dispatch and policy evaluation at an `error` of 1e-6. Without a budget,
    it gets a generous one.
    """

    section: ClassVar[str] = "stop"

    gap: Number | None = Field(default=None, gt=0, description="a share of the first gap above 0, such as 1e-6")
    error: Number | None = Field(default=None, gt=0, description="the largest error in a value, such as 1e-6")
    epochs: Number | None = Field(default=None, ge=0, description="a number of epochs, 0 or more")
    steps: Whole | None = Field(default=None, ge=0, description="a whole number of steps, 0 or more")
    seconds: Number | None = Field(default=None, gt=0, description="a number of seconds above 0")


class Record(Settings):
    """`every` is the epochs between rows of the trace. `messages` logs every message from node to node.

    `replay` is about how many of the first messages a run's folder keeps for its report.
    """

    section: ClassVar[str] = "record"

    every: Number = Field(
        default=1.0, gt=0, description="the epochs between rows of the trace, above 0, such as 1 or 0.1"
    )
    messages: bool = Field(default=False, description="true or false")
    replay: Whole = Field(default=3000, ge=0, le=10**6, description="a number of messages, from 0 to a million")


class Checkpoint(Settings):
    """A run that writes a folder saves its state every so many `seconds`, and when it ends."""

    section: ClassVar[str] = "checkpoint"

    seconds: Number = Field(default=60.0, ge=0, description="the seconds between checkpoints, 0 or more")


def with_defaults(stop: Stop, nodes: int, bounds_error: bool, most_epochs: int) -> Stop:
    if stop.error and not bounds_error:
        message = "stop.error is for dispatch, and for policy evaluation with a lambda of 0. Use stop.gap."
        raise SettingError(message, "stop.error")
    if (stop.epochs, stop.steps, stop.seconds) != (None, None, None):
        return stop
    target = {} if stop.gap or stop.error else {"error" if bounds_error else "gap": DEFAULT_TARGET}
    return stop.model_copy(update={**target, "epochs": default_epochs(nodes, most_epochs)})


def default_epochs(nodes: int, most_epochs: int) -> float:
    """Return the budget of a run that was given none."""
    return float(min(most_epochs, max(10**10 // nodes, 10**3)))


def aims_low(stop: Stop) -> bool:
    return stop.gap < 1e-4 if stop.gap else (stop.epochs, stop.steps, stop.seconds) == (None, None, None)


def logged_steps(record: Record, messages_a_step: float) -> int:
    """The messages of the steps before this one are logged."""
    return int(MOST_LOGGED / messages_a_step) * record.messages


def require_short_log(stop: Stop, record: Record, epoch: int, messages_a_step: float) -> None:
    """Refuse a run that is sure to pass the limit. Any other may end sooner, and its log is cut if it does not."""
    steps = 1 if stop.gap or stop.error or stop.seconds else Schedule(stop, record, epoch).last_step
    if record.messages and steps > logged_steps(record, messages_a_step):
        raise SettingError(
            f"record.messages would log about {steps * messages_a_step:.2g} messages, and the limit is "
            f"{MOST_LOGGED:,}. Shorten the run, or remove it.",
            "record.messages",
        )


def _in_steps(epochs: float, epoch: int) -> Fraction:
    """Exactly, and as it was meant: 0.1 epochs of 30 nodes are 3 steps, whatever the float's last bit."""
    return (Fraction(epochs) * epoch).limit_denominator(10**6)


class Schedule:
    """The steps at which the ranks pause for a row of the trace. All ranks work them out alike."""

    def __init__(self, stop: Stop, record: Record, epoch: int) -> None:
        budgets = [_ENDLESS, stop.steps, None if stop.epochs is None else math.ceil(_in_steps(stop.epochs, epoch))]
        self.last_step = min(steps for steps in budgets if steps is not None)
        self._steps, self._rows = max(_in_steps(record.every, epoch), Fraction(1)).as_integer_ratio()

    def pause_after(self, step: int) -> int:
        row = step * self._rows // self._steps + 1
        return min(-(-row * self._steps // self._rows), self.last_step)
