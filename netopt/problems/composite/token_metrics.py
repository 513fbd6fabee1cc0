"""The choice of the metrics for a token method, by what its nodes hold.

Every rank is shown the token, and scores its own columns or rows. Over perfect links the token agrees with the nodes'
variables, up to rounding. Noise and compression make the two differ. Rank 0 then keeps the whole problem, and works
out from the variables what the token should hold.
"""

from typing import Protocol

from netopt.arrays import Array
from netopt.links.settings import Links
from netopt.mpi.world import World
from netopt.problems.composite.dual_metrics import DualMetrics
from netopt.problems.composite.iterates import DualIterate, Iterate
from netopt.problems.composite.primal_metrics import PrimalMetrics
from netopt.problems.composite.problem import Composite


class ScoredState(Protocol):
    """The part of a token method's state that the metrics read."""

    token: Array  # the token before the first step

    def iterate(self) -> Iterate:
        """Return what this rank's nodes hold."""


def metrics_of(
    world: World, problem: Composite, state: ScoredState, links: Links | None
) -> PrimalMetrics | DualMetrics:
    """Return the metrics that score this state, which has not taken a step yet. Every rank must call it."""
    distorting = links is not None and bool(links.distorting)
    iterate = state.iterate()
    if isinstance(iterate, DualIterate):
        return DualMetrics(world, problem, iterate, state.token, distorting)
    return PrimalMetrics(world, problem, iterate, state.token, distorting)
