"""The score of a run on an allocation or a dispatch."""

import functools
import math
from typing import Any

import numpy as np

from netopt.arrays import Array, pieces
from netopt.compiled.exact import CHUNK, LIMBS, ROUNDING, add_chunk
from netopt.compiled.jit import at, kernel
from netopt.compiled.native import prefer_wide_vectors
from netopt.errors import InputError
from netopt.mpi.sums import Counts, Sums
from netopt.mpi.world import World
from netopt.problems.allocation.optimum import best_x, reference_optimum
from netopt.problems.allocation.price_certificate import PriceCertificate, price_extremes, spreads_of
from netopt.problems.batches import INVERSE_L, WEIGHT, BatchCost, evaluate
from netopt.problems.certificates import share_of_first
from netopt.problems.metrics import Baseline, Reading
from netopt.problems.node_costs import LocalProblem
from netopt.problems.vector_metrics import VectorMetrics
from netopt.theory.rcd_bounds import RcdConstants

#: By this much a given start may miss the total, or by that share of its terms if they are large.
START_TOLERANCE = 1e-10
_FEASIBLE = 1e-9  # of the most that the constraint's terms could add up to
_DRIFT = 1e-13  # of a number, for the rounding of all the steps of a run
_NO_EXTREMES = np.empty(0)
_KINK = 1e-9  # within this of a limit or of a kink of its cost, a generator's power counts as at it


class AllocationMetrics(VectorMetrics):
    """Scores an allocation by its cost and by the violation of its constraint."""

    certificate = "spread of prices"
    shade = "price"
    _takes_gradient_steps = True

    def __init__(self, world: World, problem: LocalProblem) -> None:
        super().__init__(world, problem)
        self._nodes = problem.members.count
        self._reference = reference_optimum(problem, world.add_up)
        self.optimum = None if self._reference is None else self._reference.value
        self._first = float(world.add_up(problem.values()[:, None])[0])
        with world.agreeing():
            if self.optimum is not None and self._first < self.optimum - 1e-6 * max(abs(self._first), 1):
                raise InputError(
                    f"The cost's optimum is given as {self.optimum:.10g}, but the start already costs less, "
                    f"{self._first:.10g}. Correct the optimum, or leave it out."
                )
        self._cost = problem.batch_cost(at_least=CHUNK)
        self._buffers = np.empty(self._cost.batch, np.uint32), np.empty(self._cost.batch)
        self._sums = Sums(world, 1 + problem.dimension)  # the objective, and each coordinate of the constraint
        self._total = problem.total.tolist()
        self._start = problem.x  # which is copied if the certificate may first be needed later
        self._first_term = self._first_violation = self._step_sizes = 0.0

    def rcd_constants(self, constants: Array) -> RcdConstants:
        problem = self._problem
        distance = None
        if self._reference and self._reference.price is not None and not problem.limits:
            offsets = problem.x - best_x(problem, self._reference.price)
            terms = (offsets**2).sum(axis=1) / problem.rows[:, problem.dimension + INVERSE_L]
            distance = float(self._world.add_up(terms[:, None])[0])
        gap = None if self.optimum is None else max(self._first - self.optimum, 0.0)
        return self._with_moduli(RcdConstants(constants, first_gap=gap, distance=distance))

    def facts(self) -> dict[str, Any]:
        price = None if self._reference is None else self._reference.price
        return {
            "first_objective": self._first,
            "price": None if price is None else price.reshape(self._problem.shape).tolist(),
        }

    def baseline(self) -> Baseline:
        world = self._world
        problem = self._problem
        gradients = problem.gradients()
        sizes = problem.sizes(None, gradients, world.add_up)
        steps = sizes.steps * self._takes_gradient_steps
        self._step_sizes = float(
            world.add_up(self._step_size(gradients, piece) for piece in pieces(*gradients.shape))[0]
        )
        measured = self._measure(Counts(), _NO_EXTREMES)
        first, violation, _, maxima = world.from_root(measured)
        self._first = first
        self._first_term = float(maxima[0])
        self._first_violation = min(violation, START_TOLERANCE)  # a user's method may have moved the start

        rounding = ROUNDING * (abs(first if self.optimum is None else self.optimum) + sizes.cancelling)
        baseline = Baseline(first, self.optimum, rounding + _DRIFT * (steps + sizes.sensitivity), sizes.scale)
        if problem.given_optimum is None:
            return baseline._replace(proved=True)
        self._start = problem.x.copy()
        coupled = problem.weights != 0
        prices = abs(gradients[coupled] / problem.weights[coupled, None]).sum(axis=1)
        return baseline._replace(price=max(world.all_gather(float(prices.max(initial=0)))))

    def _step_size(self, gradients: Array, piece: slice) -> Array:
        """Return, for some nodes, the size of the numbers that a step adds up to change the constraint's sum."""
        rows = self._problem.rows[piece]
        n = self._problem.dimension
        sizes = abs(gradients[piece]).max(axis=1, initial=0) * abs(rows[:, n + WEIGHT]) * rows[:, n + INVERSE_L]
        return sizes[:, None] * self._takes_gradient_steps

    @functools.cached_property
    def _certificate(self) -> PriceCertificate:
        return PriceCertificate(self._world, self._problem, self._start, self._first, self._nodes)

    def _measure(self, counts: Counts, extremes: Array) -> tuple[float, float, Counts, Array] | None:
        """Rank 0 gets the objective, the violation and the counts, and the largest term and `extremes` of any rank."""
        maxima = np.empty(1 + len(extremes))
        maxima[0] = _add_terms(self._cost, *self._buffers, self._sums.limbs)
        maxima[1:] = extremes
        reported = self._sums.report(counts, maxima)
        if reported is None:
            return None
        (objective, *supplies), counts = reported
        errors = [abs(found - wanted) for found, wanted in zip(supplies, self._total, strict=True)]
        return objective, math.nan if math.isnan(sum(errors)) else max(errors), counts, maxima

    def _reading(self, objective: float, violation: float, counts: Counts, largest_term: float) -> Reading:
        terms = self._nodes * max(largest_term, self._first_term)
        tolerance = self._first_violation + _FEASIBLE * terms + _DRIFT * self._step_sizes
        return Reading(objective, violation, counts, finite=math.isfinite(violation), feasible=violation <= tolerance)

    def read(self, counts: Counts, certify: bool) -> Reading | None:
        """Measure on every rank. Rank 0 gets the reading."""
        extremes = _NO_EXTREMES
        if certify:
            with np.errstate(all="ignore"):
                extremes = self._certificate.extremes()
        measured = self._measure(counts, extremes)
        if measured is None:
            return None
        objective, violation, counts, maxima = measured
        largest_term = float(maxima[0])
        reading = self._reading(objective, violation, counts, largest_term)
        if not certify:
            return reading
        drift = self._first_violation + _DRIFT * (self._nodes * max(largest_term, self._first_term) + self._step_sizes)
        with np.errstate(all="ignore"):
            share = self._certificate.share(maxima[1:], objective, max(violation - drift, 0), self.optimum is not None)
        return reading._replace(certificate=share)


class DispatchMetrics(AllocationMetrics):
    """A small gap in the cost can leave the price far out, so the `error` is the prices' spread over their size."""

    bounds_error = True
    shade = "marginal cost"
    _takes_gradient_steps = False
    _first_spread: float | None = None

    def node_values(self, visits: Array) -> tuple[Array, Array]:
        """Return for each bus the mean marginal cost of its generators that can move, and the steps of all."""
        problem = self._problem
        assert problem.limits
        lower, upper = problem.limits
        can_move = (lower < upper)[:, 0]
        buses = problem.members.node_partition.nodes_of(self._world.rank)
        rows = np.searchsorted(buses, problem.members.nodes()[problem.nodes])

        def by_bus(terms: Array) -> Array:
            return np.bincount(rows, terms, len(buses))

        with np.errstate(all="ignore"):
            mean_prices = by_bus(self._prices() * can_move) / by_bus(can_move)
        return mean_prices, by_bus(visits).astype(np.int64)

    def read(self, counts: Counts, certify: bool) -> Reading | None:
        problem = self._problem
        less = problem.gradients(problem.x - _KINK)
        more = problem.gradients(problem.x + _KINK)
        extremes = price_extremes(problem, problem.x, less, more, _KINK)
        measured = self._measure(counts, np.append(abs(more).max(initial=0), extremes))
        if measured is None:
            return None
        objective, violation, counts, maxima = measured
        largest_term, largest_price, _, highest, negated_lowest = maxima.tolist()
        spread = float(spreads_of(maxima[2:]).max())
        if self._first_spread is None:
            self._first_spread = spread
        ends = [price for price in (highest, -negated_lowest) if math.isfinite(price)]
        size = max(*map(abs, ends), 1e-6 * largest_price, 1e-300)
        return self._reading(objective, violation, counts, largest_term)._replace(
            certificate=0.0 if spread <= ROUNDING * size else share_of_first(spread, self._first_spread),
            columns={"price": float(np.mean(ends)) + 0.0 if ends else math.nan},
            error=spread / size,
        )


@kernel
def _add_terms(cost: BatchCost, nodes: Array, terms: Array, limbs: Array) -> float:
    """Sum this rank's costs and its terms of the constraint. Return the largest term."""
    prefer_wide_vectors()
    rows = cost.rows
    n = cost.dimension
    largest = 0.0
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
