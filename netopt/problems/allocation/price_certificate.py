"""The certificate of an allocation: at the optimum, all nodes that can move have one price."""

import numpy as np

from netopt.arrays import Array
from netopt.compiled.exact import ROUNDING
from netopt.mpi.world import World
from netopt.problems.certificates import gap_bound, share_of_first
from netopt.problems.node_costs import LocalProblem


def price_extremes(problem: LocalProblem, x: Array, less: Array, more: Array, margin: float = 0.0) -> Array:
    """Return this rank's extreme prices, from each node's gradient for a little `less` x and for a little `more`.

    The first number is the largest gradient of a node outside the constraint. Then come, for each coordinate, the
    highest price that a node would give up some x for, and then the negative of the lowest at which one would take
    more. Within `margin` of a limit, an x counts as at it.
    """
    coupled = problem.weights != 0
    weights = problem.weights[coupled, None]
    if problem.limits:
        lower, upper = problem.limits
        less = np.where(x > lower + margin, less, -np.inf)
        more = np.where(x < upper - margin, more, np.inf)
    uncoupled = np.maximum(less, -more)[~coupled].max(initial=0)
    gains = np.where(weights > 0, less[coupled], more[coupled]) / weights
    costs = np.where(weights > 0, more[coupled], less[coupled]) / weights
    extremes = np.append(uncoupled, np.hstack([gains, -costs]).max(axis=0, initial=-np.inf))
    extremes[np.isnan(extremes)] = np.inf
    return extremes


def spreads_of(extremes: Array) -> Array:
    """Return the first of all ranks' `price_extremes`, and then the spread of each coordinate's prices."""
    with np.errstate(invalid="ignore"):
        spreads = extremes[1:].reshape(2, -1).sum(axis=0)
    return np.maximum(np.append(extremes[0], spreads), 0.0)


class PriceCertificate:
    """The spread of the prices as a share of the first, or the gap that it allows if that is larger.

    The spread alone would miss a node, or a coordinate, whose cost is so flat that a small difference in price is a
    large one in cost. Every rank must take part in making one.
    """

    def __init__(self, world: World, problem: LocalProblem, start: Array, first_objective: float, nodes: int) -> None:
        self._problem = problem
        self._first_objective = first_objective
        probed = problem.curvatures(start, nodes)
        self._curvatures = np.where(probed > 0, probed, problem.lipschitz()[:, None])

        convexity = problem.convexity
        strongly_convex = convexity is not None and bool(convexity.all())
        #: Whether the gap that the spread allows is a proved bound, and no estimate.
        self.bounds_the_gap = all(world.all_gather(strongly_convex))
        least_curvatures = convexity[:, None] if self.bounds_the_gap and convexity is not None else self._curvatures
        flatness = np.broadcast_to(1 / least_curvatures, start.shape)
        weights = problem.weights[:, None]
        outside = (flatness * (weights == 0)).sum(axis=1, keepdims=True) / 2
        #: What the square of each of `spreads_of` can cost at most.
        self._cost_of_spreads = world.add_up(np.hstack([outside, weights**2 * flatness / 8]))

        gradients = problem.gradients(start)
        first = self._extremes_at(start, gradients)
        world.report(np.zeros(1, np.int64), first)
        self._first_spread = float(spreads_of(first).max())
        self._least_first_gap = min(_gain_of_one_step(world, problem, gradients), self._excess(first))

    def extremes(self) -> Array:
        """Return this rank's `price_extremes`. Each price is taken as near to the others as its rounding allows."""
        return self._extremes_at(self._problem.x, self._problem.gradients())

    def _extremes_at(self, x: Array, gradients: Array) -> Array:
        roots = np.sqrt(self._curvatures)
        rounding = ROUNDING * np.maximum(abs(gradients), roots * (roots * abs(x)).max(axis=1, keepdims=True))
        return price_extremes(self._problem, x, gradients - rounding, gradients + rounding)

    def _excess(self, extremes: Array) -> float:
        """Return the most by which the objective can exceed the optimum, with prices that are spread so far."""
        return float((self._cost_of_spreads * spreads_of(extremes) ** 2).sum())

    def share(self, extremes: Array, objective: float, violation: float, knows_optimum: bool) -> float:
        """Return the certificate, from all ranks' `extremes` and the part of the violation that is no rounding."""
        prices = abs(extremes[1:])
        largest_price = float(prices[np.isfinite(prices)].max(initial=0))
        excess = self._excess(extremes) + violation * largest_price
        bound = gap_bound(excess, objective, self._first_objective, self._least_first_gap)
        if knows_optimum and self.bounds_the_gap:
            return bound
        spread = float(spreads_of(extremes).max())
        return max(share_of_first(spread, self._first_spread), bound)


def _gain_of_one_step(world: World, problem: LocalProblem, gradients: Array) -> float:
    """Return the least by which a step of RCD on all nodes at once would lower the objective, without limits."""
    weights = problem.weights[:, None]
    steps = 1 / problem.lipschitz()[:, None]
    sums = world.add_up(np.hstack([weights**2 * steps, weights * gradients * steps]))
    differences = gradients - weights * sums[1:] / sums[0]
    return float(world.add_up((differences**2 * steps).sum(axis=1, keepdims=True))[0]) / 2
