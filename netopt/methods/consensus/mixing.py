"""What DGD, EXTRA and gradient tracking share: a node mixes its neighbours' messages with its own.

mix(w)_i = w_i + Σ_j W_ij (w_j − w_i), so a link that is down leaves its weight with the node itself.
"""

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at, extent, inline
from netopt.language.plans import RoundPlan
from netopt.language.rules import Rule
from netopt.language.vector_methods import VectorContext
from netopt.links.messages import MessageShape
from netopt.problems.node_costs import LocalProblem

_LEAST_NODES_TO_UNROLL = 100
_MOST_UNROLLED = 4  # coordinates


@inline
def mix_in(weight: float, width: int, own: Array, heard: Array, total: Array) -> None:
    """Add one neighbour's term, W_ij (w_j − w_i), to `total`."""
    for k in range(width):
        total[at(k)] += weight * (heard[at(k)] - own[at(k)])


def coordinates_for(context: VectorContext, problem: LocalProblem) -> Extent:
    """Return the extent of w for a rule's loops.

    Short loops are much faster unrolled. That takes a kernel for each length, which a small graph does not repay.
    """
    unrolls = context.network.nodes >= _LEAST_NODES_TO_UNROLL
    return extent(problem.dimension, fixed_up_to=_MOST_UNROLLED if unrolls else 0)


def mixing_plan(problem: LocalProblem, rule: Rule) -> RoundPlan:
    """Return the plan of a rule that mixes. In place of a missing message, a node uses the last that came."""
    return RoundPlan(problem, rule, MessageShape(rule.message_width()), missing="reuse", lists_arcs=True)
