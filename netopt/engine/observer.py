"""Measuring an allocation from outside. What the ranks report goes to rank 0, and none of it returns to a node."""

import math

import numpy as np

from netopt.arrays import Array
from netopt.compiled.exact import CHUNK, LIMBS, ROUNDING, add_chunk, rounded
from netopt.compiled.jit import at, kernel
from netopt.engine.simulation import Reading, Yardstick
from netopt.engine.world import World
from netopt.problems.batches import WEIGHT, BatchCost, evaluate
from netopt.problems.local import LocalProblem

_FEASIBLE = 1e-9  # of the most that the constraint's terms could add up to
_LARGEST_TERM, _UNCOUPLED, _PRICE_SCALE, _PRICES = range(4)


class Observer:
    def __init__(self, world: World, problem: LocalProblem, nodes: int, optimum: float | None) -> None:
        self._world, self._problem, self._nodes, self._optimum = world, problem, nodes, optimum
        self._cost = problem.batch_cost(at_least=CHUNK)
        self._buffers = np.empty(self._cost.batch, np.uint32), np.empty(self._cost.batch)
        # The objective's limbs, each coordinate's of the constraint, and the count of messages.
        self._integers = np.zeros((1 + problem.dimension) * LIMBS + 1, np.int64)
        self._limbs = self._integers[:-1].reshape(-1, LIMBS)
        self._maxima = np.zeros(_PRICES + 2 * problem.dimension)
        self._total = problem.total.tolist()
        self._yardstick = Yardstick(optimum)
        self._first_spread: float | None = None

    def read(self, edge_messages: int) -> Reading | None:
        """Measure on every rank. Rank 0 gets the reading."""
        largest = _measure(self._cost, *self._buffers, self._limbs)
        if largest < 0:
            self._problem.raise_failure()
        self._integers[-1], self._maxima[_LARGEST_TERM] = edge_messages, largest
        if self._optimum is None:
            self._measure_prices()
        self._world.report(self._integers, self._maxima)
        return self._reading() if self._world.rank == 0 else None

    def _measure_prices(self) -> None:
        weights, gradients = self._problem.weights, self._problem.gradients()
        with np.errstate(all="ignore"):
            prices = gradients[weights != 0] / weights[weights != 0, None]
            resolutions = (self._problem.constants() * abs(weights) * abs(self._problem.x).max(axis=1))[weights != 0]
        self._maxima[_PRICE_SCALE] = max(abs(prices).max(initial=0), resolutions.max(initial=0))
        self._maxima[_UNCOUPLED] = abs(gradients[weights == 0]).max(initial=0)
        self._maxima[_PRICES:] = np.hstack([prices, -prices]).max(axis=0, initial=-np.inf)
        self._maxima[np.isnan(self._maxima)] = np.inf

    def _spread(self) -> float:
        highest, negated_lowest = self._maxima[_PRICES:].reshape(2, -1).tolist()
        return max(float(self._maxima[_UNCOUPLED]), *map(sum, zip(highest, negated_lowest, strict=True)))

    def _reading(self) -> Reading:
        objective, *sums = rounded(self._limbs).tolist()
        errors = [abs(found - wanted) for found, wanted in zip(sums, self._total, strict=True)]
        feasibility = math.nan if math.isnan(sum(errors)) else max(errors)
        (gap, runaway, exhausted), certificate = self._yardstick.judge(objective), math.nan
        if self._optimum is None:
            spread = self._spread()
            self._first_spread = spread if self._first_spread is None else self._first_spread
            certificate = spread / self._first_spread if self._first_spread else 0.0
            exhausted = spread <= ROUNDING * self._maxima[_PRICE_SCALE] < math.inf
        return Reading(
            objective, gap, feasibility, int(self._integers[-1]), certificate, {},
            diverged=runaway or math.isnan(feasibility), exhausted=exhausted,
            feasible=feasibility <= _FEASIBLE * max(1.0, self._nodes * float(self._maxima[_LARGEST_TERM])),
        )  # fmt: skip


@kernel
def _measure(cost: BatchCost, nodes: Array, terms: Array, limbs: Array) -> float:
    """Sum this rank's costs and its terms of the constraint. Return the largest term, or -1 on failure."""
    rows, n, largest = cost.rows, cost.dimension, 0.0
    for k in range(len(limbs)):
        for limb in range(LIMBS):
            limbs[at(k), at(limb)] = 0
    for first in range(0, len(rows), cost.batch):
        count = min(cost.batch, len(rows) - first)
        for t in range(count):
            nodes[at(t)] = first + t
        if not evaluate(cost, cost.value, nodes[:count], terms):
            return -1.0
        for k in range(n + 1):
            if k > 0:
                for t in range(count):
                    terms[at(t)] = rows[at(first + t), at(k - 1)] * rows[at(first + t), at(n + WEIGHT)]
            for start in range(0, count, CHUNK):
                size = add_chunk(terms[start : min(start + CHUNK, count)], limbs[k])
                largest = max(largest, size) if k > 0 else largest
    return largest
