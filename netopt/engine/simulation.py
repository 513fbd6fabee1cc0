"""What the driver needs of a method on a problem, whatever its pattern of traffic."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from netopt.arrays import Array
from netopt.engine.post import PostOffice, State
from netopt.engine.sums import Counts
from netopt.engine.wire import Wire
from netopt.methods.catalogue import Method
from netopt.network.chains import Chain
from netopt.network.links import Links
from netopt.problems.guard import Guard
from netopt.problems.layout import Layout
from netopt.results.checkpoint import Figures
from netopt.theory.bounds import Bounds


class Reading(NamedTuple):
    """The figures of the solution that the run would return now."""

    objective: float
    feasibility: float
    counts: Counts
    certificate: float = math.nan  # if it was asked for
    columns: Mapping[str, float] = {}  # further ones of the trace
    finite: bool = True  # whether the figures other than the objective are
    feasible: bool = True
    error: float = math.nan  # what `stop.error` applies to
    disagreement: float = 0.0  # of the nodes' estimates, as a share; `stop.gap` applies to it too
    dual: float = 0.0  # a figure of the dual variables, which may move while the solution stands still
    gap: float = math.nan  # the stopping rule adds it, where an optimum is known

    @property
    def distance(self) -> float:
        """What `stop.gap` applies to."""
        return self.certificate if math.isnan(self.gap) else abs(self.gap)


class Baseline(NamedTuple):
    """What the readings of a run are set against. Every rank has the same."""

    first: float  # the objective before the first step
    optimum: float | None
    rounding: float  # the most of objective − optimum that rounding, or the reference solver's error, may account for
    scale: float  # of the changes in the objective that are to be expected; a far larger rise is divergence
    proved: bool = False  # then no run can show that the optimum is wrong
    price: float = 0.0  # the most by which a violation of the constraint lowers the objective, for each unit
    of_copies: bool = False  # the nodes are to agree on one vector
    of_estimates: bool = False  # and the solution is each node's own estimate of it
    proximal: bool = False  # the copies may stand still at a limit or a kink, while their disagreement adds up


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
    chain: Chain | None  # that tokens follow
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

    def baseline(self) -> Baseline:
        """Measure the start, once the run has been started and before any reading. Every rank gets it."""

    def read(self, certify: bool) -> Reading | None:
        """Measure the present solution, with its certificate if asked to `certify`."""

    def counts(self) -> dict[str, int]:
        """This rank's part of the counts of messages and of gradients."""

    def solution(self) -> Array | None: ...

    def facts(self, gap: float) -> dict[str, Any]:
        """For `netopt check`, with any further `notes`. `gap` is the one to be guaranteed."""
