"""EXTRA, and its proximal form PG-EXTRA."""

from typing import Any, ClassVar, Literal, NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at
from netopt.language.plans import RoundPlan
from netopt.language.rules import announce, hear
from netopt.language.vector_methods import VectorContext
from netopt.methods.consensus.dgd import DgdRule
from netopt.methods.consensus.mixing import coordinates_for, mixing_plan
from netopt.methods.consensus.step_sizes import Stepping, constant
from netopt.network.mixing_weights import mixing_weights
from netopt.problems.node_costs import LocalProblem
from netopt.problems.penalties import Penalty, prox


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

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        coordinates = coordinates_for(context, problem)
        plain = DgdRule(coordinates, mixing_weights(context.network, problem.nodes), constant(self.step))
        return mixing_plan(
            problem, ExtraRule(coordinates, plain, self.step or 0.0, problem.first_spare, context.own_penalty)
        )


class PGEXTRA(EXTRA):
    """EXTRA, followed by the proximal step of the node's 1/N of the l1 term and the limits.

    Source: Shi, Ling, Wu and Yin, "A proximal gradient algorithm for decentralized composite optimization", 2015.
    """

    title: ClassVar[str] = "PG-EXTRA"
    proximal: ClassVar[bool] = True
    kind: Literal["pg_extra"] = "pg_extra"  # type: ignore[assignment]
