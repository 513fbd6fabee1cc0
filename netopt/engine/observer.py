"""Measuring an allocation from outside. What the ranks report goes to rank 0, and none of it returns to a node."""

import math
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.compiled.exact import CHUNK, LIMBS, ROUNDING, add_chunk
from netopt.compiled.jit import at, kernel
from netopt.compiled.native import prefer_wide_vectors
from netopt.engine.simulation import Reading, Yardstick
from netopt.engine.sums import Counts, Sums
from netopt.engine.world import World
from netopt.errors import InputError
from netopt.problems.allocation import Posed
from netopt.problems.batches import INVERSE_L, WEIGHT, BatchCost, evaluate
from netopt.problems.local import LocalProblem
from netopt.theory.rcd_bounds import Terrain

_FEASIBLE = 1e-9  # of the most that the constraint's terms could add up to
_LARGEST_TERM, _UNCOUPLED, _PRICE_SCALE, _PRICES = range(4)


class Observer:
    certificate = "spread of prices"
    notes: tuple[str, ...] = ()
    _margin = 0.0  # within this of a limit, an x counts as at it

    def __init__(self, world: World, problem: LocalProblem, posed: Posed) -> None:
        self._world, self._problem, self._nodes = world, problem, len(posed.layout.names)
        self._reference = problem.optimum(world.add_up)
        self.optimum = None if self._reference is None else self._reference.value
        self._first = float(world.add_up(problem.values()[:, None])[0])
        with world.agreeing():
            if self.optimum is not None and self._first < self.optimum - 1e-6 * max(abs(self._first), 1):
                raise InputError(
                    f"The cost's optimum is given as {self.optimum:.10g}, but the start already costs less, "
                    f"{self._first:.10g}. Correct the optimum, or leave it out."
                )
        self._priced = self.optimum is None or bool(self._margin)
        self._cost = problem.batch_cost(at_least=CHUNK)
        self._buffers = np.empty(self._cost.batch, np.uint32), np.empty(self._cost.batch)
        self._sums = Sums(world, 1 + problem.dimension)  # the objective, and each coordinate of the constraint
        self._maxima = np.zeros(_PRICES + 2 * problem.dimension)
        self._total = problem.total.tolist()
        self._yardstick = Yardstick(self.optimum)
        self._first_spread: float | None = None

    def terrain(self, constants: Array) -> Terrain:
        problem, distance = self._problem, None
        if self._reference and self._reference.price is not None and not problem.limits:
            offsets = problem.x - problem.best_x(self._reference.price)
            terms = (offsets**2).sum(axis=1) / problem.rows[:, problem.dimension + INVERSE_L]
            distance = float(self._world.add_up(terms[:, None])[0])
        gap = None if self.optimum is None else max(self._first - self.optimum, 0.0)
        return Terrain(constants, first_gap=gap, distance=distance)

    def solution(self) -> Array:
        return self._problem.x

    def facts(self) -> dict[str, Any]:
        price = None if self._reference is None else self._reference.price
        return {
            "first_objective": self._first,
            "price": None if price is None else price.reshape(self._problem.shape).tolist(),
        }

    def read(self, counts: Counts) -> Reading | None:
        """Measure on every rank. Rank 0 gets the reading."""
        self._maxima[_LARGEST_TERM] = _measure(self._cost, *self._buffers, self._sums.limbs)
        if self._priced:
            with np.errstate(all="ignore"):
                self._measure_prices()
        reported = self._sums.report(counts, self._maxima)
        return self._reading(*reported) if reported else None

    def _measure_prices(self) -> None:
        """The highest price that a node would give up some x for, and the lowest at which one would take more."""
        problem, coupled = self._problem, self._problem.weights != 0
        weights = problem.weights[coupled, None]
        if self._margin:
            less, more = (problem.gradients(problem.x + shift) for shift in (-self._margin, self._margin))
        else:
            less = more = problem.gradients()
        sizes = abs(more[coupled] / weights), problem.constants()[coupled, None] * abs(weights * problem.x[coupled])
        self._maxima[_PRICE_SCALE] = max(size.max(initial=0) for size in sizes[: 1 if self._margin else 2])
        if problem.limits:
            less = np.where(problem.x > problem.limits[0] + self._margin, less, -np.inf)
            more = np.where(problem.x < problem.limits[1] - self._margin, more, np.inf)
        self._maxima[_UNCOUPLED] = np.maximum(less, -more)[~coupled].max(initial=0)
        gains, costs = (
            np.where(weights > 0, a[coupled], b[coupled]) / weights for a, b in ((less, more), (more, less))
        )
        self._maxima[_PRICES:] = np.hstack([gains, -costs]).max(axis=0, initial=-np.inf)
        self._maxima[np.isnan(self._maxima)] = np.inf

    def _spread(self) -> float:
        highest, negated_lowest = self._maxima[_PRICES:].reshape(2, -1).tolist()
        return max(float(self._maxima[_UNCOUPLED]), *map(sum, zip(highest, negated_lowest, strict=True)))

    def _reading(self, sums: list[float], counts: Counts) -> Reading:
        objective, *supplies = sums
        errors = [abs(found - wanted) for found, wanted in zip(supplies, self._total, strict=True)]
        feasibility = math.nan if math.isnan(sum(errors)) else max(errors)
        (gap, runaway, exhausted), certificate = self._yardstick.judge(objective), math.nan
        if self.optimum is None:
            spread = self._spread()
            self._first_spread = spread if self._first_spread is None else self._first_spread
            certificate = spread / self._first_spread if self._first_spread else 0.0
            exhausted = spread <= ROUNDING * self._maxima[_PRICE_SCALE] < math.inf
        return Reading(
            objective, gap, feasibility, counts, certificate, {},
            diverged=runaway or math.isnan(feasibility), exhausted=exhausted,
            feasible=feasibility <= _FEASIBLE * max(1.0, self._nodes * float(self._maxima[_LARGEST_TERM])),
        )  # fmt: skip


class DispatchObserver(Observer):
    """A small gap in the cost can leave the price far out, so the `error` is the prices' spread over their size."""

    _margin = 1e-9

    def _reading(self, sums: list[float], counts: Counts) -> Reading:
        ends = [price for price in (self._maxima[_PRICES], -self._maxima[_PRICES + 1]) if math.isfinite(price)]
        size = max(*map(abs, ends), 1e-6 * self._maxima[_PRICE_SCALE], 1e-300)
        price = float(np.mean(ends)) + 0.0 if ends else math.nan
        reading = super()._reading(sums, counts)
        return reading._replace(columns={"price": price}, error=float(self._spread() / size))


@kernel
def _measure(cost: BatchCost, nodes: Array, terms: Array, limbs: Array) -> float:
    """Sum this rank's costs and its terms of the constraint. Return the largest term."""
    prefer_wide_vectors()
    rows, n, largest = cost.rows, cost.dimension, 0.0
    for k in range(len(limbs)):
        for limb in range(LIMBS):
            limbs[at(k), at(limb)] = 0
    for first in range(0, len(rows), cost.batch):
        count = min(cost.batch, len(rows) - first)
        for t in range(count):
            nodes[at(t)] = first + t
        evaluate(cost, cost.value, nodes[:count], terms)
        for k in range(n + 1):
            if k > 0:
                for t in range(count):
                    terms[at(t)] = rows[at(first + t), at(k - 1)] * rows[at(first + t), at(n + WEIGHT)]
            for start in range(0, count, CHUNK):
                size = add_chunk(terms[start : min(start + CHUNK, count)], limbs[k])
                largest = max(largest, size) if k > 0 else largest
    return largest
