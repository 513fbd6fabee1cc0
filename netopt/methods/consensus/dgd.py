"""Distributed gradient descent."""

from typing import Any, ClassVar, Literal, NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at
from netopt.language.plans import RoundPlan
from netopt.language.vector_methods import VectorContext
from netopt.links.settings import OUTAGES
from netopt.methods.consensus.mixing import coordinates_for, mix_in, mixing_plan
from netopt.methods.consensus.step_sizes import Diminishing, StepSizes, set_step_size
from netopt.network.mixing_weights import mixing_weights
from netopt.problems.node_costs import LocalProblem


class DgdRule(NamedTuple):
    coordinates: Extent
    weights: Array
    lengths: StepSizes

    def message_width(self) -> int:
        return len(self.coordinates)

    def begin(self, step: int) -> None:
        set_step_size(self.lengths, step)

    def announce(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        for k in range(len(self.coordinates)):
            message[at(k)] = row[at(k)]

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        mix_in(self.weights[at(arc)], len(self.coordinates), own, heard, total)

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

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        return mixing_plan(
            problem,
            DgdRule(coordinates_for(context, problem), mixing_weights(context.network, problem.nodes), self.lengths()),
        )
