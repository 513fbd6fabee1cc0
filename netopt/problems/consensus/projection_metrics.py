"""Measuring a consensus or a projection, whose dual the method solves."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled import exact
from netopt.mpi.sums import Counts, Sums
from netopt.mpi.world import World
from netopt.problems.certificates import share_of_first
from netopt.problems.consensus.conjugates import CENTRE, SIGMA
from netopt.problems.metrics import Baseline, Reading
from netopt.problems.node_costs import LocalProblem
from netopt.problems.vector_metrics import VectorMetrics
from netopt.theory.rcd_bounds import RcdConstants

_MET = 1e-10  # of the first disagreement; only so little shows that sets meet which are not known to


class Primal(NamedTuple):
    """What the reference solver found."""

    point: Array | None = None
    value: float | None = None
    sure: bool = False  # that the sets meet
    ball: tuple[Array, Array] | None = None  # radii of balls inside all sets, and the most that Σ g_i is on each
    notes: tuple[str, ...] = ()
    error: float = 0.0  # the most by which the value may be off


def disagreement_of(extremes: Array) -> tuple[float, float]:
    """Return the largest spread of a coordinate, and the largest that is more than rounding.

    `extremes` has each coordinate's largest value, and then the negative of each one's least.
    """
    ends = extremes.reshape(2, -1)
    spreads = ends.sum(axis=0)
    only_rounding = spreads <= 4 * exact.ROUNDING * abs(ends).max(axis=0)
    return float(spreads.max()), float(np.where(only_rounding, 0.0, spreads).max())


class ProjectionMetrics(VectorMetrics):
    """Scores the nodes' estimates, which are the gradients of their dual costs."""

    certificate = "disagreement"
    shade = "estimate"

    def __init__(self, world: World, problem: LocalProblem, solve_primal: Callable[[], Primal]) -> None:
        super().__init__(world, problem)
        with world.agreeing():
            solved = solve_primal() if world.rank == 0 else None
        self._primal: Primal = world.from_root(solved)
        self.optimum = self._primal.value
        self.notes = self._primal.notes
        self._sigma = problem.parameters[:, SIGMA]
        self._centres = problem.parameters[:, CENTRE : CENTRE + problem.dimension]
        self._first, self._first_dual = world.add_up(self._terms(problem.gradients())[:2].T).tolist()
        self._first_disagreement: float | None = None

    def _terms(self, estimates: Array) -> Array:
        """Of the primal objective, of the dual one, and of Σ σ_i ‖u_i − v*‖²."""
        point = estimates if self._primal.point is None else self._primal.point
        with np.errstate(all="ignore"):
            primal, distance = (self._sigma * ((estimates - to) ** 2).sum(axis=1) for to in (self._centres, point))
        return np.array([primal / 2, self._problem.values(), distance])

    def rcd_constants(self, constants: Array) -> RcdConstants:
        return self._with_moduli(self._distances(constants))

    def _distances(self, constants: Array) -> RcdConstants:
        """Return how far the start is from the dual optimum, as far as that is known.

        A ball of radius ρ inside all sets, on which Σ g_i ≤ G, bounds the level set: f(x) ≥ ρ Σ ‖x_i‖ − G.
        """
        if self.optimum is None:
            return RcdConstants(constants)
        gap = max(self._first_dual + self.optimum, 0.0)
        if self._problem.convexity is not None:  # no sets, so that f(x⁰) − f* is ½ ‖x*‖² in the norm of L
            return RcdConstants(constants, first_gap=gap, distance=2 * gap)
        if self._primal.ball is None:
            return RcdConstants(constants, first_gap=gap)
        radii, most = self._primal.ball
        both = ((2 * most + self._first_dual - self.optimum) / radii).min()
        return RcdConstants(constants, first_gap=gap, reach=float(both) ** 2 / 2)

    def baseline(self) -> Baseline:
        primal = self._primal
        rounding = 0.0
        if primal.point is not None and primal.value is not None:
            sensitivities = self._sigma * abs((primal.point - self._centres) * primal.point).sum(axis=1)
            sensitivity = float(self._world.add_up(sensitivities[:, None])[0])
            rounding = primal.error + exact.ROUNDING * (primal.value + sensitivity)
        first = float(self._world.add_up(self._terms(self._problem.gradients())[:1].T)[0])
        return Baseline(first, self.optimum, rounding, math.inf, proved=True, of_copies=True, of_estimates=True)

    def read(self, counts: Counts, certify: bool) -> Reading | None:
        estimates = self._problem.gradients()
        extremes = np.hstack([estimates, -estimates]).max(axis=0, initial=-np.inf)
        reported = Sums(self._world, 3).add(self._terms(estimates)).report(counts, extremes)
        if not reported:
            return None
        (objective, dual, distance), counts = reported
        with np.errstate(all="ignore"):
            spread, beyond_rounding = disagreement_of(extremes)
        if self._first_disagreement is None:
            self._first_disagreement = spread
        share = share_of_first(beyond_rounding, self._first_disagreement)
        return Reading(
            objective,
            spread,
            counts,
            certificate=share,
            columns={} if self.optimum is None else {"dual_gap": dual + self.optimum, "distance": distance},
            finite=math.isfinite(dual),
            feasible=self._primal.sure or share <= _MET,
            disagreement=share,
            dual=dual + (self.optimum or 0.0),
        )

    def solution(self) -> Array | None:
        return self._collect(self._problem.gradients())

    def facts(self) -> dict[str, Any]:
        point = self._primal.point
        return {"first_objective": self._first, "point": None if point is None else point.tolist()}
