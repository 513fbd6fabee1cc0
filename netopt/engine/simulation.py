"""What the driver needs of a method on a problem, whatever its pattern of traffic."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from netopt.arrays import Array
from netopt.compiled.exact import ROUNDING
from netopt.engine.post import PostOffice, State
from netopt.engine.schedule import Stop
from netopt.engine.sums import Counts
from netopt.engine.wire import Wire
from netopt.methods.catalogue import Method
from netopt.network.links import Links
from netopt.problems.guard import Guard
from netopt.problems.layout import Layout
from netopt.results.checkpoint import Figures
from netopt.theory.bounds import Bounds

_DIVERGED = 1e6  # times the size of the first objective
_FINEST_GAP = 1e-12  # for a coarser one, a start so good that only rounding is left has converged


class Reading(NamedTuple):
    objective: float
    gap: float  # NaN where no optimum is known
    feasibility: float
    counts: Counts
    certificate: float  # NaN where the gap is known
    columns: dict[str, float]  # further ones of the trace
    diverged: bool
    exhausted: bool  # as near to the optimum as rounding lets anything tell
    feasible: bool = True
    error: float = math.nan  # what `stop.error` applies to
    disagreement: float = 0.0  # of the nodes' estimates, as a share of the first; `stop.gap` applies to it too

    @property
    def distance(self) -> float:
        """What `stop.gap` applies to."""
        return self.certificate if math.isnan(self.gap) else abs(self.gap)

    def meets(self, stop: Stop) -> bool:
        """Whether the run has converged."""
        if not self.feasible:
            return False
        if stop.error and self.error <= stop.error:
            return True
        if not stop.gap or not self.disagreement <= stop.gap:
            return False
        return self.distance <= stop.gap or (self.exhausted and stop.gap >= _FINEST_GAP)


class Yardstick:
    """Sets each objective against the first one and the optimum, which is good to the share `accuracy`."""

    def __init__(self, optimum: float | None, accuracy: float = ROUNDING) -> None:
        self._optimum, self._accuracy = math.nan if optimum is None else optimum, accuracy
        self._first: float | None = None

    def judge(self, objective: float) -> tuple[float, bool, bool]:
        """The gap, whether the objective has run away, and whether it has met the optimum."""
        self._first = first = objective if self._first is None else self._first
        optimum = self._optimum
        noise = self._accuracy * max(abs(optimum), 1e-15)
        gap = 0.0 * objective if abs(first - optimum) <= noise else (objective - optimum) / (first - optimum)
        return gap + 0.0, not objective - first <= _DIVERGED * max(abs(first), 1.0), abs(objective - optimum) <= noise


class Conditions(NamedTuple):
    seed: int
    links: Links | None
    aims_low: bool  # the run is to reach a small gap


class Effort(NamedTuple):
    """Of one step."""

    gradients: int
    messages: float  # roughly


class Simulation(Protocol):
    """One rank's part. Every method is collective, and rank 0 gets what they return."""

    method: Method  # with its defaults settled
    layout: Layout
    epoch: int  # its steps
    optimum: float | None
    certificate: str  # what stands in for the gap without an optimum
    bounds_error: bool  # whether readings have an `error`
    bounds: Bounds
    notes: tuple[str, ...]
    guard: Guard
    shade: str
    effort: Effort
    wire: Wire | None  # once started
    office: PostOffice | None  # with `links`; it then keeps the counts and the log of messages

    def start(self, pause_after: Callable[[int], int], logged_until: int) -> None:
        """Load or compile all kernels. No later window passes a step that `pause_after` names.

        `deliveries` may be asked of the windows that begin before the step `logged_until`.
        """

    def state(self) -> State:
        """All that the steps have changed."""

    def restore(self, step: int, arrays: Mapping[str, Array]) -> None:
        """Take this rank's part of the whole arrays of a `state`. The counts start again from 0."""

    def figures(self) -> Figures:
        """Sums at the present state that tell this problem from another. Every rank gets them."""

    def node_values(self) -> tuple[Array, Array]:
        """For pictures of a small graph: what `shade` names at each of this rank's nodes, and their steps so far."""

    def advance(self) -> int:
        """Run the next window, and return the number of steps done so far."""

    def deliveries(self) -> Array:
        """What this rank's nodes received in the last window: rows of step, order, source and target."""

    def read(self) -> Reading | None:
        """The first reading is the yardstick for the rest."""

    def counts(self) -> dict[str, int]:
        """This rank's part of the counts of messages and of gradients."""

    def solution(self) -> Array | None: ...

    def facts(self, gap: float) -> dict[str, Any]:
        """For `netopt check`, with any further `notes`. `gap` is the one to be guaranteed."""
