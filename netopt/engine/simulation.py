"""What the driver needs of a method on a problem, whatever its pattern of traffic."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from netopt.arrays import Array
from netopt.compiled.callbacks import Guard
from netopt.links.delivery import LinkLayer, SavedArrays
from netopt.links.settings import Links
from netopt.methods.catalogue import Method
from netopt.mpi.transport import Transport
from netopt.problems.fingerprints import Fingerprint
from netopt.problems.layout import Layout
from netopt.problems.metrics import Baseline, Reading
from netopt.sampling.chains import Chain
from netopt.theory.bounds import Bounds


class Conditions(NamedTuple):
    seed: int
    links: Links | None
    aims_low: bool  # the run is to reach a small gap


class StepCost(NamedTuple):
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
    effort: StepCost
    chain: Chain | None  # that tokens follow
    transport: Transport | None  # once started
    link_layer: LinkLayer | None  # with `links`; it then keeps the counts and the log of messages

    def start(self, pause_after: Callable[[int], int], logged_until: int) -> None:
        """Load or compile all kernels. No later window passes a step that `pause_after` names.

        `deliveries` may be asked of the windows that begin before the step `logged_until`.
        """

    def state(self) -> SavedArrays:
        """All that the steps have changed."""

    def restore(self, step: int, arrays: Mapping[str, Array]) -> None:
        """Take this rank's part of the whole arrays of a `state`. The counts start again from 0."""

    def figures(self) -> Fingerprint:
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
