"""RCD-τ: random coordinate descent over paths, for min Σ f_i(x_i) subject to Σ w_i x_i = b.

A step draws a path S of τ nodes. With g_i the gradient and L_i its Lipschitz constant,

    price = Σ_S (w_j g_j / L_j) / Σ_S (w_j² / L_j),      x_i ← x_i + (w_i · price − g_i) / L_i  for i in S.

The moves cancel in the constraint, and the objective falls at every step.
Source: Necoara, Nesterov and Glineur, "Random block coordinate descent methods for linearly constrained
optimization over networks", section 3.
"""

from typing import ClassVar, Literal, NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at, extent
from netopt.compiled.lanes import if_above
from netopt.inputs.memory import require_memory
from netopt.methods.allocating import PathPlan, Setting, Study
from netopt.methods.limited import LimitedRule
from netopt.methods.paths import UNCOUPLED, OnPaths
from netopt.methods.probabilities import MOST_NODES, Sampling
from netopt.methods.rule import Rule, Shape
from netopt.methods.trading import trading_rule
from netopt.network.graph import Network
from netopt.network.links import LOSS, OUTAGES
from netopt.problems.batches import INVERSE_L, WEIGHT
from netopt.problems.local import LocalProblem
from netopt.theory import rcd_bounds
from netopt.theory.bounds import Bounds, Unknown
from netopt.theory.expected_step import ExpectedStep
from netopt.theory.rcd_bounds import COMPLETE, GENERAL, RECOVERY, Rates, Terrain


class RcdRule(NamedTuple):
    """A message holds Σ w g / L for each coordinate, and then Σ w² / L. The reply holds the price."""

    coordinates: Extent

    def takes_lanes(self) -> bool:
        return len(self.coordinates) == 1

    def message_width(self) -> int:
        return len(self.coordinates) + 1

    def offer(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        n = len(self.coordinates)
        weight = row[at(n + WEIGHT)]
        share = weight * row[at(n + INVERSE_L)]
        for k in range(n):
            message[at(k)] += share * gradient[at(k)]
        message[at(n)] += share * weight

    def decide(self, message: Array) -> None:
        n = len(self.coordinates)
        total = if_above(message[at(n)], 0.0, message[at(n)], 1.0)  # it is 0 if no member is in the constraint
        for k in range(n):
            message[at(k)] /= total

    def move(self, place: int, row: Array, gradient: Array, reply: Array) -> None:
        n = len(self.coordinates)
        weight, inverse_l = row[at(n + WEIGHT)], row[at(n + INVERSE_L)]
        for k in range(n):
            row[at(k)] += (weight * reply[at(k)] - gradient[at(k)]) * inverse_l


def coordinates_of(problem: LocalProblem) -> Extent:
    return extent(problem.dimension, fixed_up_to=1)


class RCD(OnPaths):
    """Random coordinate descent over paths of `tau` nodes.

    `probabilities` says how a path S is drawn:

    - `"uniform"`: all paths alike. The default with limits.
    - `"lipschitz"`: in proportion to Σ_S 1 / L_i. The default on a complete graph.
    - `"power"`: in proportion to Σ_S L_i ** `alpha`. The default when `alpha` is given.
    - `"walk"`: as a random walk from a uniform node finds it. The default on other graphs.
    - `"max_lambda2"`, `"max_sigma"`, `"min_radius"`: designed to give the best bound of one kind.
    - `"file"`: as the table `file` lists them. The default when that is given.

    `routed` draws the members as on a complete graph, and lets other nodes relay. It is the default with limits.
    """

    title: ClassVar[str] = "RCD"
    tolerates: ClassVar[tuple[str, ...]] = (LOSS, OUTAGES)

    kind: Literal["rcd"] = "rcd"

    def needs_constants(self, network: Network) -> bool:
        weighted = self.probabilities not in (None, "walk", "uniform") or self.alpha is not None
        plain = not (weighted or self.routed or self.file)
        return not plain or network.complete or network.nodes <= MOST_NODES

    def study(self, setting: Setting, terrain: Terrain) -> Study:
        sampling = self.sampling(setting, terrain)
        try:
            if setting.flexible is not None or not setting.coupled.all():
                raise Unknown(UNCOUPLED if setting.flexible is None else "the theory has no limits on x")
            step = sampling.expected_step(*self.arena(setting), patient=False)
            return Study(sampling, self.bounds(setting, terrain, sampling, step)[1])
        except Unknown as reason:
            return Study(sampling, dict.fromkeys((*GENERAL, *COMPLETE, *RECOVERY * setting.dual), str(reason)))

    def bounds(
        self, setting: Setting, terrain: Terrain, sampling: Sampling, step: ExpectedStep
    ) -> tuple[Rates, Bounds]:
        sigma_g = None if terrain.convexity is None else step.second(terrain.convexity)
        rates = rcd_bounds.rates_of(terrain, step.second(), sigma_g, sampling.radius)
        equal = terrain.lipschitz.min() == terrain.lipschitz.max() and not (sampling.listed or sampling.factors)
        special: Bounds = dict.fromkeys(COMPLETE, "it needs Lipschitz probabilities on a complete graph")
        if self.arena(setting)[0].complete and (sampling.power == -1 or equal):
            special = rcd_bounds.complete(terrain, self.tau)
        recovery = rcd_bounds.recovery(terrain, rates, step.largest()) if setting.dual else {}
        return rates, rcd_bounds.general(terrain, rates) | special | recovery

    def plan(self, setting: Setting, shared: Sampling, problem: LocalProblem) -> PathPlan:
        rule: Rule = RcdRule(coordinates_of(problem))
        if setting.curves:
            rule = trading_rule(self.tau, *setting.curves)
        elif problem.limits:
            rule = LimitedRule(coordinates_of(problem), self.tau, problem.first_limit)
        messages = 1 if len(problem.rows) == len(setting.constants) else self.tau  # across ranks, one a member
        require_memory(8 * messages * rule.message_width(), f"A step of {self.tau:,} members", "Lower method.tau.")
        exact = not setting.coupled.all()  # a node of weight 0 cannot take what is left of a transfer
        plain = isinstance(rule, RcdRule)
        shape = Shape.of_a_mean(problem.dimension, exact) if plain else Shape(0, rule.message_width())
        return PathPlan(rule, shape, **self.steps(setting, shared))
