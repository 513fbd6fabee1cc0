"""Measuring the token methods. Every rank's observer is shown the token, and scores its own columns or rows.

Over perfect links the token agrees with the nodes' variables, up to rounding. Noise and compression part the two.
Rank 0 then keeps the whole problem, and works out from the variables what the token should hold.
"""

import math

import numpy as np

from netopt.arrays import Array
from netopt.compiled.exact import ROUNDING
from netopt.language.token_methods import TokenState
from netopt.links.settings import Links
from netopt.methods.coordinate.dual import DualState
from netopt.methods.coordinate.primal import PrimalState, token_at
from netopt.mpi.sums import Counts, Sums
from netopt.mpi.world import World
from netopt.problems.certificates import (
    DUALITY_GAP,
    GRADIENT,
    GradientCertificate,
    Point,
    column_curvatures,
    gap_bound,
    geometry_of,
)
from netopt.problems.composite.large_ridge import point_at
from netopt.problems.composite.problem import EXCESS, SQUARED, Composite
from netopt.problems.metrics import Reading


class PrimalMetrics:
    """For the methods whose nodes hold columns and their variables."""

    certificate = GRADIENT

    def __init__(self, world: World, problem: Composite, state: PrimalState, distorting: bool) -> None:
        self._world = world
        self._state = state
        self._distorting = distorting
        self._problem = problem if distorting and world.rank == 0 else None
        #: Whether the trace has the column `squared_gradient`.
        self.traces_gradient = False
        self.knows_optimum = False

        geometry = geometry_of(problem, state.curvatures)
        start = self._measure(state.token, Counts(), with_gradient=True)[1]
        self._certificate = GradientCertificate(geometry, start) if start else None
        first = None
        if start:
            slopes = start.gradient**2 / np.where(state.curvatures > 0, state.curvatures, np.inf)
            first = start.objective, float((slopes + state.curvatures * start.x**2).sum())
        #: The first objective, and the size of the changes in it that are to be expected.
        self.first, self.scale = world.from_root(first)

    def read(self, token: Array, counts: Counts, certify: bool) -> Reading | None:
        reading, point = self._measure(token, counts, certify)
        if reading and point and self._certificate:
            return reading._replace(certificate=self._certificate.share(point, self.knows_optimum))
        return reading

    def _measure(self, token: Array, counts: Counts, with_gradient: bool) -> tuple[Reading | None, Point | None]:
        world = self._world
        state = self._state
        items = state.f.columns.items
        x, token = state.point(token)
        if self._distorting:
            whole = world.collect(items, x)
            token = world.from_root(token_at(self._problem, whole) if self._problem else None)
        terms, slopes, own_violation = state.measure(x, token, with_gradient or self.traces_gradient)
        violation = np.array([own_violation])
        reported = Sums(world, len(terms)).add(terms).report(counts, violation)
        variables = world.collect(items, np.column_stack([x, slopes])) if with_gradient else None
        if reported is None:
            return None, None

        (own_terms, squared_gradient), counts = reported
        objective = own_terms + state.coupled_terms(token)
        columns = {"squared_gradient": squared_gradient} if self.traces_gradient else {}
        if state.f.loss == EXCESS:
            columns["overuse"] = max(float(token[: state.f.rows].max()), 0.0)
        reading = Reading(objective, float(violation[0]), counts, columns=columns)
        if variables is None:
            return reading, None
        return reading, Point(variables[:, 0], objective, variables[:, 1], variables[:, 2])

    def solution(self, token: Array) -> Array | None:
        return self._world.collect(self._state.f.columns.items, self._state.point(token)[0])


class DualMetrics:
    """For the methods whose nodes hold rows, and whose token gives the solution."""

    certificate = DUALITY_GAP
    scale = math.inf  # the objective may rise far on the way
    traces_gradient = False  # and it never does
    knows_optimum = False  # which makes no difference to its certificate

    def __init__(self, world: World, problem: Composite, state: DualState, distorting: bool) -> None:
        self._world = world
        self._state = state
        self._distorting = distorting and bool(state.rule.strength)
        self._matrix = problem.matrix if self._distorting and world.rank == 0 else None
        self._discount = problem.discount
        self._least_first_gap = 0.0
        if problem.loss == SQUARED and world.rank == 0:
            geometry = geometry_of(problem, column_curvatures(problem))
            self._least_first_gap = GradientCertificate(geometry, point_at(problem, problem.start())).least_first_gap
        start = self.read(state.token, Counts(), certify=False)
        self.first: float = world.from_root(start and start.objective)

    def read(self, token: Array, counts: Counts, certify: bool) -> Reading | None:
        world = self._world
        rule = self._state.rule
        terms, own_residual = self._state.measure(token)
        residual = np.array([own_residual])
        reported = Sums(world, len(terms)).add(terms).report(counts, residual)
        coefficients = world.collect(rule.rows.items, rule.coefficients) if self._distorting else None
        if reported is None:
            return None

        (objective, duality_gap), counts = reported
        w = self._state.weights_of(token)
        if rule.strength:
            l1_term = rule.kappa * abs(w).sum() if rule.kappa else 0.0
            objective += rule.strength * float((w * w).sum() / 2 + l1_term)
        if self._matrix is not None:
            duality_gap += self._mismatch(w, self._matrix.T @ coefficients)
        return Reading(
            objective,
            0.0,
            counts,
            certificate=self._certificate(objective, duality_gap) if certify else math.nan,
            columns={"duality_gap": duality_gap},
            error=float(residual[0]) / (1 - self._discount) if self._discount and not rule.strength else math.nan,
            dual=duality_gap,
        )

    def _mismatch(self, w: Array, true_token: Array) -> float:
        """Return the regulariser's part of the duality gap, which is 0 if w is the one that the dual variables give."""
        rule = self._state.rule
        true_w = self._state.weights_of(true_token)
        l1_part = rule.kappa * abs(w) - (true_token - true_w) * w
        return rule.strength * float(((w - true_w) ** 2 / 2 + l1_part).sum())

    def _certificate(self, objective: float, duality_gap: float) -> float:
        """A squared loss gives the duality gap as a sum of squares, which is far finer than a difference of losses."""
        rounding = 2 * ROUNDING**2 if self._state.rule.loss == SQUARED else ROUNDING
        if duality_gap <= rounding * self.first:
            return 0.0
        return gap_bound(duality_gap, objective, self.first, self._least_first_gap)

    def solution(self, token: Array) -> Array | None:
        return self._state.weights_of(token) if self._world.rank == 0 else None


def metrics_of(world: World, problem: Composite, state: TokenState, links: Links | None) -> PrimalMetrics | DualMetrics:
    """Collective."""
    distorting = bool(links and links.distorting)
    if isinstance(state, DualState):
        return DualMetrics(world, problem, state, distorting)
    assert isinstance(state, PrimalState)
    return PrimalMetrics(world, problem, state, distorting)
