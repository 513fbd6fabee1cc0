"""The score of a token method whose nodes hold columns and their variables."""

import math

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import kernel
from netopt.mpi.sums import Counts, Sums
from netopt.mpi.world import World
from netopt.problems.certificates import GRADIENT, GradientCertificate, Point, geometry_of
from netopt.problems.composite.iterates import PrimalIterate
from netopt.problems.composite.objective import Objective, block_gradient, token_at
from netopt.problems.composite.problem import Composite
from netopt.problems.metrics import Reading
from netopt.problems.penalties import penalty_value, prox


class PrimalMetrics:
    """The objective and the gradient certificate of a primal method. Every rank must make every call."""

    certificate = GRADIENT

    def __init__(
        self, world: World, problem: Composite, iterate: PrimalIterate, first_token: Array, distorting: bool
    ) -> None:
        self._world = world
        self._iterate = iterate
        self._items = iterate.f.columns.items
        self._distorting = distorting
        self._problem = problem if distorting and world.rank == 0 else None
        self._terms = np.empty((2, len(self._items)))
        self._slopes = np.zeros((len(self._items), 2))
        #: Whether the trace has the column `squared_gradient`.
        self.traces_gradient = False
        #: Whether the run has a reference optimum, so that the certificate need only bound the gap.
        self.knows_optimum = False

        curvatures = iterate.curvatures
        geometry = geometry_of(problem, curvatures)
        start = self._measure(first_token, Counts(), with_gradient=True)[1]
        self._certificate = None
        first_and_scale = None
        if start is not None:
            self._certificate = GradientCertificate(geometry, start)
            slopes = start.gradient**2 / np.where(curvatures > 0, curvatures, np.inf)
            first_and_scale = start.objective, float((slopes + curvatures * start.x**2).sum())
        #: The first objective, and the size of the changes in it that are to be expected.
        self.first, self.scale = world.from_root(first_and_scale)

    def read(self, token: Array, counts: Counts, certify: bool) -> Reading | None:
        """Return the figures of the present solution on rank 0, and None on the others."""
        reading, point = self._measure(token, counts, certify)
        if reading is not None and point is not None and self._certificate is not None:
            return reading._replace(certificate=self._certificate.share(point, self.knows_optimum))
        return reading

    def solution(self, token: Array) -> Array | None:
        """Return all variables on rank 0, and None on the others."""
        return self._world.collect(self._items, self._iterate.point(token)[0])

    def _measure(self, token: Array, counts: Counts, with_gradient: bool) -> tuple[Reading | None, Point | None]:
        """Return on rank 0 a reading without a certificate, and `with_gradient` what a certificate needs."""
        world = self._world
        f = self._iterate.f
        x, token = self._iterate.point(token)
        if self._distorting:
            whole = world.collect(self._items, x)
            true_token = None if self._problem is None else token_at(self._problem, whole)
            token = world.from_root(true_token)
        needs_gradient = with_gradient or self.traces_gradient
        own_violation = _measure_variables(f, x, token, self._iterate.steps, needs_gradient, self._terms, self._slopes)
        violation = np.array([own_violation])
        reported = Sums(world, len(self._terms)).add(self._terms).report(counts, violation)
        variables = world.collect(self._items, np.column_stack([x, self._slopes])) if with_gradient else None
        if reported is None:
            return None, None

        (separable_terms, squared_gradient), counts = reported
        objective = separable_terms + self._coupled_terms(token)
        columns = {"squared_gradient": squared_gradient} if self.traces_gradient else {}
        columns |= f.loss.trace_columns(token[: f.rows])
        reading = Reading(objective, float(violation[0]), counts, columns=columns)
        if variables is None:
            return reading, None
        return reading, Point(variables[:, 0], objective, variables[:, 1], variables[:, 2])

    def _coupled_terms(self, token: Array) -> float:
        """Return the part of the objective that belongs to no single variable: the loss, and the user's f."""
        f = self._iterate.f
        own = self._iterate.own
        total = f.weight * float(f.loss.values(token[: f.rows]).sum())
        if own is not None:
            total += own.guard.attempt(lambda: own.value(token[f.rows :]), math.nan)
        return total


@kernel
def _measure_variables(
    f: Objective, x: Array, token: Array, steps: Array, with_gradient: bool, terms: Array, slopes: Array
) -> float:
    """Return the largest violation of the box, and fill in two tables.

    `terms` gets a row of the variables' own terms of the objective, and one of their proximal gradient's squares.
    `slopes` gets a column of the smooth part's gradient, and one of the proximal gradient.
    """
    violation = 0.0
    for node in range(len(f.nodes)):
        if with_gradient:
            block_gradient(f, node, x, token)
        for j in range(f.columns.first[node], f.columns.first[node + 1]):
            offset = x[j] - f.centre[j]
            slope = f.gradient[j - f.columns.first[node]] if with_gradient else 0.0
            slopes[j, 0] = slope
            following = prox(f.penalty, x[j] - steps[j] * slope, steps[j])
            if with_gradient and steps[j] > 0 and following != x[j] - steps[j] * slope:
                slope = (x[j] - following) / steps[j]
            slopes[j, 1] = slope
            terms[0, j] = 0.5 * f.ridge[j] * offset * offset + penalty_value(f.penalty, x[j])
            terms[1, j] = slope * slope
            violation = max(violation, f.penalty.lower - x[j], x[j] - f.penalty.upper)
    return violation
