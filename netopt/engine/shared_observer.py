"""Measuring nodes that each keep a copy of one w. Every rank's observer is shown their mean, and no node sees it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.compiled import exact
from netopt.engine.simulation import Reading, Yardstick
from netopt.engine.sums import Counts
from netopt.engine.world import World
from netopt.problems import reference
from netopt.problems.allocation import Posed
from netopt.problems.local import LocalProblem
from netopt.problems.penalties import convex_prox
from netopt.theory.rcd_bounds import Terrain

_MOST_SOLVED, _MOST_ITERATIONS = 10**7, 3000  # the numbers in all copies, and the passes over them


class SharedObserver:
    certificate = "gradient"
    notes: tuple[str, ...] = ()

    def __init__(self, world: World, problem: LocalProblem, posed: Posed, nodes: int) -> None:
        assert posed.sharing
        self._world, self._problem, self._nodes = world, problem, nodes
        self._penalty, self._averaging = posed.sharing.penalty, posed.sharing.averaging
        self._curvature = float(world.add_up(problem.lipschitz()[:, None])[0])
        #: Where a token carries w, this gives it.
        self.carried: Callable[[], Array] | None = None
        start = self._mean()
        if data := posed.sharing.data:
            solved = reference.solve(data) if world.rank == 0 else None
            self.optimum: float | None = world.from_root(solved and solved.value)
        else:
            self.optimum = problem.given_optimum if problem.given_optimum is not None else self._least(start)
        self._first = self._objective(problem.x if self._averaging else start)
        self._first_slope = 0.0 if self.optimum is not None else self._slope(start)
        self._yardstick = Yardstick(self.optimum, reference.ACCURACY / 10)

    def _sum(self, terms: Array) -> Array:
        limbs = exact.column_sums(terms)
        self._world.add_everywhere(limbs)
        return exact.rounded(limbs)

    def _mean(self) -> Array:
        return self.carried() if self.carried else self._sum(self._problem.x) / self._nodes

    def _objective(self, w: Array) -> float:
        penalty = self._penalty.strength * float(abs(w).sum()) if self._penalty.strength else 0.0
        return float(self._sum(self._problem.values(w)[:, None])[0]) + penalty

    def _descent(self, w: Array) -> Array:
        return convex_prox(
            self._penalty, w - self._sum(self._problem.gradients(w)) / self._curvature, 1 / self._curvature
        )

    def _slope(self, w: Array) -> float:
        return math.sqrt(((w - self._descent(w)) ** 2).sum())

    def _least(self, w: Array) -> float | None:
        """By Nesterov's method on the whole sum, which restarts whenever it would climb."""
        ahead, momentum, first = w, 0, self._slope(w)
        for _ in range(_MOST_ITERATIONS if self._nodes * len(w) <= _MOST_SOLVED else 0):
            following = self._descent(ahead)
            slope = math.sqrt(((ahead - following) ** 2).sum())
            if not slope > 1e-12 * first + exact.ROUNDING * abs(following).max():
                return self._objective(following) if math.isfinite(slope) else None
            momentum = 0 if ((ahead - following) * (following - w)).sum() > 0 else momentum + 1
            w, ahead = following, following + momentum / (momentum + 3) * (following - w)
        return None

    def terrain(self, constants: Array) -> Terrain:
        return Terrain(constants)

    def read(self, counts: Counts) -> Reading | None:
        """An error of ε in w is one of about ε² in the objective, so the disagreement counts squared."""
        with np.errstate(all="ignore"):
            mean = self._mean()
            copies = mean[None] if self.carried else self._problem.x
            objective = self._objective(self._problem.x if self._averaging and not self.carried else mean)
            certificate = math.nan if self.optimum is not None else self._slope(mean) / (self._first_slope or 1.0)
            extremes = np.r_[copies.max(axis=0, initial=-np.inf), -copies.min(axis=0, initial=np.inf)]
        totals = np.array(counts)
        self._world.report(totals, extremes)
        if self._world.rank:
            return None
        gap, runaway, exhausted = self._yardstick.judge(objective)
        with np.errstate(all="ignore"):
            spread = float(extremes.reshape(2, -1).sum(axis=0).max())
            reach = math.sqrt(2 * abs(self._first - (self.optimum or 0.0)) / self._curvature)
            share = float(np.square(spread / np.float64(reach if self._averaging else max(reach, abs(mean).max()))))
        agreed = spread <= 4 * exact.ROUNDING * abs(extremes).max()
        return Reading(
            objective, gap, spread, Counts(*totals.tolist()), certificate, {},
            diverged=not math.isfinite(objective) or (runaway and not self._averaging), exhausted=exhausted,
            disagreement=0.0 if agreed else math.sqrt(share) if self._averaging else share,
        )  # fmt: skip

    def solution(self) -> Array:
        """Collective. For an average, each node's estimate; otherwise one row."""
        if self._averaging:
            return np.broadcast_to(self.carried(), self._problem.x.shape) if self.carried else self._problem.x
        return self._mean()

    def facts(self) -> dict[str, Any]:
        return {"first_objective": self._first}
