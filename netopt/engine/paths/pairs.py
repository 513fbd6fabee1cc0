"""Waves of steps on two neighbours, on several ranks.

Where a step crosses, each member sends the other its offer, and both work out the same decision. Those are the step's
two messages, but they travel at once, so a wave waits for one exchange where a sum and its reply would take two.
"""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at, inline, kernel, signed
from netopt.compiled.native import in_registers, select
from netopt.engine.paths.crossing import Direct
from netopt.engine.paths.interior import Interior, run_interior
from netopt.engine.paths.shares import parts_of
from netopt.language.rules import Rule, clear, decide, message_width, move, offer, wake
from netopt.mpi.transport import Transport, finish, start_receive, start_send
from netopt.problems.batches import BatchCost, take_gradients


class Pairs(NamedTuple):
    """This rank's member of each of a wave's crossing steps, in the order of the other members' ranks."""

    members: Array  # its row
    places: Array  # where it stands among all members of those steps
    gradients: Array
    sent: Array  # its offer
    heard: Array  # and the other's
    ends: Array  # of each rank's steps
    total: Array


def make_pairs(most: int, dimension: int, width: int, ranks: int) -> Pairs:
    members = np.empty(most, np.uint32)
    places = np.empty(most, np.uint32)
    gradients = np.empty((most, dimension))
    sent = np.empty((most, width))
    heard = np.empty((most, width))
    return Pairs(members, places, gradients, sent, heard, np.empty(ranks, np.int64), np.empty(width))


@kernel
def run_pair_waves(
    members: Extent,
    share: Array,
    first_step: int,
    rule: Rule,
    cost: BatchCost,
    interior: Interior,
    pairs: Pairs,
    transport: Transport,
    course: Direct,
) -> int:
    """Run a share. Return the number of messages that reached this rank's nodes."""
    (bounds, steps, numbers) = parts_of(share, 2)
    rows = cost.rows
    total = in_registers(pairs.total, message_width(rule))
    messages = 0
    for wave in range(len(bounds) // 2):
        start = signed(bounds[2 * wave])
        middle = signed(bounds[2 * wave + 1])
        end = signed(bounds[2 * wave + 2])
        count = end - middle
        if count:
            _list_members(pairs, steps[2 * middle : 2 * end], course)
            for t in range(count if len(numbers) else 0):
                wake(rule, rows[pairs.members[at(t)]], first_step + numbers[at(middle + (pairs.places[at(t)] >> 1))])
            take_gradients(cost, pairs.members[:count], pairs.gradients)
            for t in range(count):
                place = signed(pairs.places[at(t)] & 1)
                row = rows[pairs.members[at(t)]]
                clear(rule, pairs.sent[at(t)])
                offer(rule, place, row, pairs.gradients[at(t)], pairs.sent[at(t)])
            _start_swap(pairs, transport)
        run_interior(interior, members, steps[2 * start : 2 * middle], first_step, numbers[start:], rule, cost)
        finish(transport)
        for t in range(count):
            for k in range(message_width(rule)):  # a sum of two is the same in either order
                total[at(k)] = pairs.sent[at(t), at(k)] + pairs.heard[at(t), at(k)]
            decide(rule, total)
            move(rule, signed(pairs.places[at(t)] & 1), rows[pairs.members[at(t)]], pairs.gradients[at(t)], total)
        messages += 2 * (middle - start) + count
    return messages


@inline
def _list_members(pairs: Pairs, steps: Array, course: Direct) -> None:
    """A counting sort by the other rank, which keeps the order of the steps, as that rank's does."""
    ends = pairs.ends
    shift = course.shift
    rank = course.rank
    for peer in range(len(ends)):
        ends[at(peer)] = 0
    for t in range(0, len(steps), 2):
        ends[at(((steps[at(t)] ^ steps[at(t + 1)]) >> shift) ^ rank)] += 1
    filled = 0
    for peer in range(len(ends)):
        ends[at(peer)], filled = filled, filled + ends[at(peer)]
    for t in range(0, len(steps), 2):
        peer = at(((steps[at(t)] ^ steps[at(t + 1)]) >> shift) ^ rank)
        place = select(steps[at(t)] >> shift == rank, t, t + 1)
        pairs.members[at(ends[peer])] = steps[at(place)] & ((1 << shift) - 1)
        pairs.places[at(ends[peer])] = place
        ends[peer] += 1


@inline
def _start_swap(pairs: Pairs, transport: Transport) -> None:
    first = 0
    for peer, end in enumerate(pairs.ends):
        if first < end:
            start_send(transport, pairs.sent[first:end], peer)
            start_receive(transport, pairs.heard[first:end], peer)
        first = end
