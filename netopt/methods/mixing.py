"""DGD, EXTRA and gradient tracking, in which a node mixes its neighbours' messages with its own.

mix(w)_i = w_i + Σ_j W_ij (w_j − w_i), so a link that is down leaves its weight with the node itself.
"""

from typing import Any, ClassVar, Literal, NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at, extent, inline
from netopt.methods.allocating import RoundPlan, Setting
from netopt.methods.rule import Rule, Shape, announce, hear
from netopt.methods.sharing import Diminishing, Lengths, Stepping, constant, mixing_weights, set_length
from netopt.network.links import OUTAGES
from netopt.problems.local import LocalProblem
from netopt.problems.penalties import Penalty, prox


@inline
def _mix_in(weight: float, width: int, own: Array, heard: Array, total: Array) -> None:
    for k in range(width):
        total[at(k)] += weight * (heard[at(k)] - own[at(k)])


def _coordinates(setting: Setting, problem: LocalProblem) -> Extent:
    """Short loops are much faster unrolled. That takes a kernel for each length, which a small graph does not repay."""
    return extent(problem.dimension, fixed_up_to=4 if setting.network.nodes >= 100 else 0)


def _plan(rule: Rule) -> RoundPlan:
    return RoundPlan(rule, Shape(rule.message_width()), missing="reuse", lists_arcs=True)


class DgdRule(NamedTuple):
    coordinates: Extent
    weights: Array
    lengths: Lengths

    def message_width(self) -> int:
        return len(self.coordinates)

    def begin(self, step: int) -> None:
        set_length(self.lengths, step)

    def announce(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        for k in range(len(self.coordinates)):
            message[at(k)] = row[at(k)]

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        _mix_in(self.weights[at(arc)], len(self.coordinates), own, heard, total)

    def move(self, place: int, row: Array, gradient: Array, total: Array) -> None:
        length = self.lengths.now[0]
        for k in range(len(self.coordinates)):
            row[at(k)] += total[at(k)] - length * gradient[at(k)]


class DGD(Diminishing):
    """Decentralised gradient descent: w_i ← mix(w)_i − α_k ∇f_i(w_i).

    Source: Nedić and Ozdaglar, "Distributed subgradient methods for multi-agent optimization", 2009.
    """

    title: ClassVar[str] = "DGD"
    tolerates: ClassVar[tuple[str, ...]] = (OUTAGES,)
    kind: Literal["dgd"] = "dgd"

    def plan(self, setting: Setting, shared: Any, problem: LocalProblem) -> RoundPlan:
        return _plan(
            DgdRule(_coordinates(setting, problem), mixing_weights(setting.network, problem.nodes), self.lengths())
        )


class ExtraRule(NamedTuple):
    """From the column `first`, a row holds h."""

    coordinates: Extent
    plain: DgdRule
    length: float
    first: int
    penalty: Penalty

    def message_width(self) -> int:
        return len(self.coordinates)

    def announce(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        announce(self.plain, place, row, gradient, message)

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        hear(self.plain, arc, own, heard, total)

    def move(self, place: int, row: Array, gradient: Array, total: Array) -> None:
        for k in range(len(self.coordinates)):
            plain = row[at(k)] + total[at(k)] - self.length * gradient[at(k)] + row[at(self.first + k)]
            row[at(k)] = prox(self.penalty, plain, self.length)
            row[at(self.first + k)] += total[at(k)] / 2


class EXTRA(Stepping):
    """w_i ← mix(w)_i − α ∇f_i(w_i) + h_i, and h_i ← h_i + (mix(w)_i − w_i) / 2. By default α = 1 / L.

    Source: Shi, Ling, Wu and Yin, "EXTRA: an exact first-order algorithm for decentralized consensus optimization",
    2015, whose two-step recursion this sums.
    """

    title: ClassVar[str] = "EXTRA"
    memory: ClassVar[int] = 1
    kind: Literal["extra"] = "extra"

    def plan(self, setting: Setting, shared: Any, problem: LocalProblem) -> RoundPlan:
        coordinates = _coordinates(setting, problem)
        plain = DgdRule(coordinates, mixing_weights(setting.network, problem.nodes), constant(self.step))
        return _plan(ExtraRule(coordinates, plain, self.step or 0.0, problem.first_spare, setting.own_penalty))


class PGEXTRA(EXTRA):
    """EXTRA, followed by the proximal step of the node's 1/N of the l1 term and the limits.

    Source: Shi, Ling, Wu and Yin, "A proximal gradient algorithm for decentralized composite optimization", 2015.
    """

    title: ClassVar[str] = "PG-EXTRA"
    proximal: ClassVar[bool] = True
    kind: Literal["pg_extra"] = "pg_extra"  # type: ignore[assignment]


class TrackingRule(NamedTuple):
    """From the column `first`, a row holds y less the last gradient. A message holds w − α y, and y."""

    coordinates: Extent
    weights: Array
    length: float
    first: int

    def message_width(self) -> int:
        return 2 * len(self.coordinates)

    def announce(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        n = len(self.coordinates)
        for k in range(n):
            y = row[at(self.first + k)] + gradient[at(k)]
            message[at(k)] = row[at(k)] = row[at(k)] - self.length * y
            message[at(n + k)] = y

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        _mix_in(self.weights[at(arc)], 2 * len(self.coordinates), own, heard, total)

    def move(self, place: int, row: Array, gradient: Array, total: Array) -> None:
        n = len(self.coordinates)
        for k in range(n):
            row[at(k)] += total[at(k)]
            row[at(self.first + k)] += total[at(n + k)]


class GradientTracking(Stepping):
    """w_i ← mix(w − α y)_i, and y_i ← mix(y)_i plus the change in ∇f_i, so that y tracks the mean gradient.

    This is the adapt-then-combine form in w: the step precedes the mixing, where DIGing has mix(w)_i − α y_i. It is
    Push-DIGing with symmetric weights. The default α = 1 / 2L is empirical; the proved steps are far smaller.
    Source: Nedić, Olshevsky and Shi, "Achieving geometric convergence for distributed optimization over time-varying
    graphs", 2017.
    """

    title: ClassVar[str] = "Gradient tracking"
    memory: ClassVar[int] = 1
    usual_step: ClassVar[float] = 0.5
    tolerates: ClassVar[tuple[str, ...]] = (OUTAGES,)
    kind: Literal["gradient_tracking"] = "gradient_tracking"

    def plan(self, setting: Setting, shared: Any, problem: LocalProblem) -> RoundPlan:
        weights = mixing_weights(setting.network, problem.nodes)
        return _plan(TrackingRule(_coordinates(setting, problem), weights, self.step or 0.0, problem.first_spare))
