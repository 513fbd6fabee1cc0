"""What a problem reports of a solution, for the trace and the stopping rule."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from netopt.mpi.sums import Counts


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
