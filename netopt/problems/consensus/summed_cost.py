"""The sum of all nodes' costs at one w, as the metrics see it, and the search for its optimum.

Every rank makes the same calls, and gets the same answers.
"""

import math

import numpy as np

from netopt.arrays import Array
from netopt.compiled import exact
from netopt.mpi.world import World
from netopt.problems.certificates import Geometry, GradientCertificate, Point
from netopt.problems.node_costs import LocalProblem
from netopt.problems.penalties import Penalty, convex_prox

_MOST_SOLVED = 10**7  # the most numbers in all copies together for which an optimum is sought
_MOST_ITERATIONS = 3000
_SOLVED = 1e-9  # the share of the scaled gradient that may be left at an optimum
_LAST_STEP = 1e-12  # a descent ends at a step of this share of its first
_NUDGE = 1e-3  # the share of its size by which a stationary start is moved
_RADII = (1e-3, 1e-2, 0.1, 0.3, 1.0, 3.0)  # the radii at which convexity is tested, in units of the size of w
_CHORDS = 6  # the chords that are tested at each radius
_GRADIENT_NOISE = 1e-9  # the relative error in a gradient that the test of convexity allows


class SummedCost:
    """The objective Σ f_i(w) + h(w), which the ranks evaluate together."""

    def __init__(self, world: World, problem: LocalProblem, penalty: Penalty, nodes: int) -> None:
        self._world = world
        self._problem = problem
        self._penalty = penalty
        self._nodes = nodes
        #: The Lipschitz constant of the sum's gradient.
        self.curvature = float(world.add_up(problem.lipschitz()[:, None])[0])

    def add_up(self, terms: Array) -> Array:
        """Return the exact sum of each column, over the rows of all ranks."""
        limbs = exact.column_sums(terms)
        self._world.add_everywhere(limbs)
        return exact.rounded(limbs)

    def objective(self, w: Array) -> float:
        """Return the objective at one w, or with a row of w for each of this rank's nodes."""
        penalty = self._penalty.strength * float(abs(w).sum()) if self._penalty.strength else 0.0
        return float(self.add_up(self._problem.values(w)[:, None])[0]) + penalty

    def gradient(self, w: Array) -> Array:
        """Return the gradient of the sum of the costs, without the penalty."""
        return self.add_up(self._problem.gradients(w))

    def point(self, w: Array) -> Point:
        """Return w with its objective and its gradient, for a certificate."""
        return Point(w, self.objective(w), self.gradient(w))

    def _gradient_step(self, w: Array) -> Array:
        """Return the point that a proximal gradient step leads to."""
        return convex_prox(self._penalty, w - self.gradient(w) / self.curvature, 1 / self.curvature)

    def convexity(self) -> float:
        """Return the sum of the costs' moduli of strong convexity, or 0 if they give none."""
        moduli = self._problem.convexity
        return 0.0 if moduli is None else float(self.add_up(moduli[:, None])[0])

    def geometry(self, w: Array) -> Geometry:
        """Return what a certificate needs, with the curvatures found by differences at w."""
        probed = self.add_up(self._problem.curvatures(w, self._nodes))
        curvatures = np.where(probed > 0, probed, self.curvature)
        added = self.add_up(abs(self._problem.gradients(w)))
        return Geometry(curvatures, self.convexity(), self._penalty, data_sizes=added**2 / curvatures)

    def minimum(self, start: Array, may_have_saddles: bool) -> Point | None:
        """Return the point at which descent from `start` ends, or None if it does not end in time."""
        if self._nodes * len(start) > _MOST_SOLVED:
            return None
        first_step = _norm(start - self._gradient_step(start))
        w = start
        if may_have_saddles:  # move the start at random, since only a special one, such as 0, leads to a saddle
            size = first_step or _NUDGE * (float(abs(start).max()) or 1.0)
            w = start + size * np.random.default_rng(0).standard_normal(len(start)) / math.sqrt(len(start))
            first_step = first_step or _norm(w - self._gradient_step(w))
        found = self._descend(w, first_step)
        if found is None:
            return None
        first = self.point(start)
        last = self.point(found)
        if not first.gradient.any():
            return last if last.objective < first.objective else first
        solved = GradientCertificate(self.geometry(start), first).gradient_share(last) <= _SOLVED
        return last if solved else None

    def _descend(self, w: Array, first_step: float) -> Array | None:
        """Return the point at which Nesterov's method ends, or None. It restarts whenever it would climb."""
        ahead = w
        momentum = 0
        for _ in range(_MOST_ITERATIONS):
            following = self._gradient_step(ahead)
            step = _norm(ahead - following)
            if not step > _LAST_STEP * first_step + exact.ROUNDING * abs(following).max():
                return following if math.isfinite(step) else None
            climbs = ((ahead - following) * (following - w)).sum() > 0
            momentum = 0 if climbs else momentum + 1
            ahead = following + momentum / (momentum + 3) * (following - w)
            w = following
        return None

    def seems_convex(self, start: Array, end: Array) -> bool:
        """Return whether the gradient rises along random chords around the two ends of a descent."""
        rng = np.random.default_rng(0)
        size = float(max(abs(start).max(), abs(end).max())) or 1.0
        for radius in _RADII:
            for centre in (start, end) * (_CHORDS // 2):
                first, second = centre + radius * size * rng.standard_normal((2, len(start)))
                low = self.gradient(first)
                high = self.gradient(second)
                chord = second - first
                noise = _GRADIENT_NOISE * ((abs(low) + abs(high) + self.curvature * abs(chord)) * abs(chord)).sum()
                if ((high - low) * chord).sum() < -noise:
                    return False
        return True


def _norm(vector: Array) -> float:
    return math.sqrt((vector**2).sum())
