"""DGD, EXTRA and gradient tracking, in which a node mixes its neighbours' messages with its own.

mix(w)_i = w_i + Σ_j W_ij (w_j − w_i), so a link that is down leaves its weight with the node itself.
"""

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at, extent, inline
from netopt.language.plans import RoundPlan
from netopt.language.rules import Rule
from netopt.language.vector_methods import VectorContext
from netopt.links.messages import MessageShape
from netopt.problems.node_costs import LocalProblem


@inline
def mix_in(weight: float, width: int, own: Array, heard: Array, total: Array) -> None:
    for k in range(width):
        total[at(k)] += weight * (heard[at(k)] - own[at(k)])


def coordinates_for(context: VectorContext, problem: LocalProblem) -> Extent:
    """Short loops are much faster unrolled. That takes a kernel for each length, which a small graph does not repay."""
    return extent(problem.dimension, fixed_up_to=4 if context.network.nodes >= 100 else 0)


def mixing_plan(problem: LocalProblem, rule: Rule) -> RoundPlan:
    return RoundPlan(problem, rule, MessageShape(rule.message_width()), missing="reuse", lists_arcs=True)
