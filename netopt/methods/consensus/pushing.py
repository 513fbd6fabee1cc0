"""The rounds of push-sum and Push-DIGing, which need no replies and so run on directed graphs.

A node splits what it holds into 1 + its out-degree equal shares, keeps one and pushes one along each arc. It holds a
numerator u and a weight v, and its estimate is w = u / v.

Where links may fail, it sends the running sum of its shares, and a receiver takes the rise since the last that it saw.
So what is lost comes with the next message. Source: Hadjicostis, Vaidya and Domínguez-García, "Robust distributed
average consensus via exchange of running sums", 2016.

Under outages a node splits among the arcs that are up, as the sources do on time-varying graphs.
"""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import at, inline
from netopt.language.plans import RoundPlan
from netopt.language.rules import begin, hear, move
from netopt.language.vector_methods import VectorContext
from netopt.links.messages import MessageShape
from netopt.links.settings import LATENESS, LOSS, OUTAGES
from netopt.methods.consensus.step_sizes import StepSizes, set_step_size
from netopt.problems.batches import INVERSE_L
from netopt.problems.node_costs import LocalProblem

#: Under outages, a node does not push while its weight is below this share of its first.
_LEAST_WEIGHT = 0.25
_LEAST_WEIGHT_TO_AVERAGE = 1e-4  # with no step, only the rounding of running sums can harm a light node


class PushRule(NamedTuple):
    """A round of push-sum or Push-DIGing along all arcs.

    From the column `first`, a row holds u, any y, and v; their running sums; and the last gradient.
    """

    n: int
    width: int  # of u, y and v together
    first: int
    tracking: bool
    step_sizes: StepSizes
    shares: Array  # that each node keeps
    seen: Array  # the last running sums on each arc; no rows where plain shares are sent

    def message_width(self) -> int:
        return self.width

    def begin(self, step: int) -> None:
        set_step_size(self.step_sizes, step)

    def announce(self, node: int, row: Array, gradient: Array, message: Array) -> None:
        held = row[self.first :]
        sums = row[self.first + self.width :]
        _descend(self, row, gradient, self.step_sizes.now[0])
        for k in range(self.width):
            held[at(k)] *= self.shares[at(node)]
            message[at(k)] = sums[at(k)] = held[at(k)] + (sums[at(k)] if len(self.seen) else 0.0)

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        for k in range(self.width):
            if len(self.seen):
                total[at(k)] += heard[at(k)] - self.seen[at(arc), at(k)]
                self.seen[at(arc), at(k)] = heard[at(k)]
            else:
                total[at(k)] += heard[at(k)]

    def move(self, node: int, row: Array, gradient: Array, total: Array) -> None:
        width = self.width
        held = row[self.first :]
        for k in range(width):
            held[at(k)] += total[at(k)]
        if held[at(width - 1)] > 1e-200:  # a node that is cut off keeps its estimate
            for k in range(self.n):
                row[at(k)] = held[at(k)] / held[at(width - 1)]


@inline
def _descend(rule: PushRule, row: Array, gradient: Array, step_size: float) -> None:
    """Take the gradient step on u, before the push."""
    n = rule.n
    width = rule.width
    held = row[rule.first :]
    last = row[rule.first + 2 * width :]
    for k in range(n):
        if rule.tracking:
            held[at(n + k)] += gradient[at(k)] - last[at(k)]
            last[at(k)] = gradient[at(k)]
            held[at(k)] -= step_size * min(1.0, held[at(width - 1)]) * held[at(n + k)]
        else:
            held[at(k)] -= step_size * gradient[at(k)]


class OutagePushRule(NamedTuple):
    """A push along the arcs that are up. An arc's running sum is its node's, less the shares that it did not get.

    Outages can still drain a node, as on a one-way ring that is cut before it, and the step on w = u / v grows as v
    falls. So a node of little weight keeps what it has, and push-sum's step on w is at most 2 / L_i, beyond
    which it would be unstable.
    """

    plain: PushRule
    offsets: Array  # of each node's arcs out
    up: Array
    withheld: Array  # for each of those arcs; no rows where plain shares are sent
    least_weights: Array
    pushing: Array  # one flag: whether the node that was last prepared pushes

    def message_width(self) -> int:
        return self.plain.width

    def begin(self, step: int) -> None:
        begin(self.plain, step)

    def prepare(self, node: int, row: Array, gradient: Array) -> None:
        plain = self.plain
        held = row[plain.first :]
        sums = row[plain.first + plain.width :]
        weight = held[at(plain.width - 1)]
        step_size = plain.step_sizes.now[0]
        if not plain.tracking:
            step_size = min(step_size, 2 * weight * row[at(plain.n + INVERSE_L)])
        _descend(plain, row, gradient, step_size)
        self.pushing[0] = weight >= self.least_weights[at(node)]
        if not self.pushing[0]:
            return
        shares = 1
        for arc in range(self.offsets[at(node)], self.offsets[at(node + 1)]):
            shares += self.up[at(arc)]
        for k in range(plain.width):
            held[at(k)] *= 1 / shares
            sums[at(k)] += held[at(k)]

    def announce(self, arc: int, row: Array, gradient: Array, message: Array) -> None:
        plain = self.plain
        held = row[plain.first :]
        sums = row[plain.first + plain.width :]
        for k in range(plain.width):
            share = held[at(k)] if self.pushing[0] else 0.0
            if len(self.withheld):
                self.withheld[at(arc), at(k)] += 0.0 if self.up[at(arc)] else share
                message[at(k)] = sums[at(k)] - self.withheld[at(arc), at(k)]
            else:
                message[at(k)] = share

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        hear(self.plain, arc, own, heard, total)

    def move(self, node: int, row: Array, gradient: Array, total: Array) -> None:
        move(self.plain, node, row, gradient, total)


def push_plan(context: VectorContext, problem: LocalProblem, step_sizes: StepSizes, tracking: bool) -> RoundPlan:
    """Set each node's u and v, and return the plan of push-sum, or with `tracking` that of Push-DIGing."""
    n = problem.dimension
    network = context.network
    links = context.links
    width = (2 * n if tracking else n) + 1
    descends = bool(step_sizes.first)  # without a step, it only averages
    weights = np.ones(len(problem.x)) if descends else problem.weights
    problem.spare[:, :n] = problem.x * weights[:, None]
    problem.spare[:, width - 1] = weights

    faults = set(links.faults()) if links else set()
    protected = links is not None and links.protected
    sends_sums = protected and not faults.isdisjoint({LOSS, OUTAGES, LATENESS})
    arcs_in = network.inward.degrees()[problem.nodes].sum()
    out_degrees = network.outward.degrees()[problem.nodes]
    seen = np.zeros((arcs_in if sends_sums else 0, width))
    shares = 1 / (1 + out_degrees)
    rule = PushRule(n, width, problem.first_spare, tracking, step_sizes, shares, seen)
    kept = {"seen": seen} if sends_sums else {}
    plan = RoundPlan(problem, rule, MessageShape(width - 1, 1), lists_arcs=True, kept=kept, takes_gradients=descends)
    if OUTAGES not in faults:
        return plan

    offsets = np.r_[0, out_degrees.cumsum()]
    arcs_out = offsets[-1]
    up = np.ones(arcs_out, np.bool_)
    withheld = np.zeros((arcs_out if sends_sums else 0, width))
    least_weights = weights * (_LEAST_WEIGHT if descends else _LEAST_WEIGHT_TO_AVERAGE)
    return plan._replace(
        rule=OutagePushRule(rule, offsets, up, withheld, least_weights, pushing=np.zeros(1, np.bool_)),
        by_arc=True,
        kept_outward={"withheld": withheld} if sends_sums else {},
        up=up,
    )
