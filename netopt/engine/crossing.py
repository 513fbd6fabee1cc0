"""The messages of a wave's steps that cross between ranks.

A rank's part in such a step is a list of tasks. A task adds up its sources in path order, each being a
member's offer or a message from another rank, and then sends the sum on or, as the last one, decides.
The reply retraces the route. A task's depth is the number of exchanges that come before it, and all that
goes to one rank in one exchange is one MPI message.

- On a chain, each stretch of the path that stays on one rank is a task.
- On a star, for complete graphs, each member sends its offer straight to the first node, which decides.

Offers, messages and sums are all rows of one table, so a reply lands in the row that was sent.
"""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import at, inline, routine
from netopt.engine.wire import Wire, start_receive, start_send

DECIDES = -1
OUTWARDS, BACK = np.bool_(False), np.bool_(True)
_IN, _OUT = 0, 1
_DEPTH, _TARGET, _END, _ROW = 0, 1, 2, 3


class Tasks(NamedTuple):
    members: Array  # the rows of this rank's members; their offers come first in the table
    sources: Array  # rows of the table; until they are laid out, -1 - r stands for a message from rank r
    tasks: Array  # depth, the rank that gets the sum or DECIDES, the end of the sources, the row of the sum
    traffic: Array  # [exchange, rank, in or out]: the number of rows
    ends: Array  # and where they end in the table


def make_tasks(most_members: int, tau: int, ranks: int) -> Tasks:
    traffic = np.zeros((tau, ranks, 2), np.int64)
    sources, tasks = np.empty(most_members, np.int64), np.empty((most_members, 4), np.int64)
    return Tasks(np.empty(most_members, np.uint32), sources, tasks, traffic, traffic.copy())


@inline
def _close_task(work: Tasks, task: int, depth: int, target: int, sources: int) -> None:
    work.tasks[at(task), _DEPTH], work.tasks[at(task), _TARGET] = depth, target
    work.tasks[at(task), _END] = sources
    if target != DECIDES:
        work.traffic[at(depth), at(target), _OUT] += 1


@routine
def list_chains(work: Tasks, steps: Array, tau: int, rank: int, shift: int) -> tuple[int, int, int]:
    """List this rank's tasks. Return the numbers of members, tasks and exchanges."""
    members = sources = tasks = exchanges = 0
    for first in range(0, len(steps), tau):
        depth, previous = 0, steps[at(first)] >> shift
        for t in range(first, first + tau):
            owner = steps[at(t)] >> shift
            depth += owner != previous
            if owner == rank:
                if previous != rank:
                    work.sources[at(sources)] = -1 - previous
                    work.traffic[at(depth - 1), at(previous), _IN] += 1
                    sources += 1
                work.members[at(members)] = steps[at(t)] & ((1 << shift) - 1)
                work.sources[at(sources)] = members
                members, sources = members + 1, sources + 1
                target = steps[at(t + 1)] >> shift if t + 1 < first + tau else DECIDES
                if target != rank:
                    _close_task(work, tasks, depth, target, sources)
                    tasks, exchanges = tasks + 1, max(exchanges, depth + (target != DECIDES))
            previous = owner
    return members, tasks, exchanges


@routine
def list_stars(work: Tasks, steps: Array, tau: int, rank: int, shift: int) -> tuple[int, int, int]:
    """As `list_chains`."""
    members = sources = tasks = 0
    for first in range(0, len(steps), tau):
        hub = steps[at(first)] >> shift
        for t in range(first, first + tau):
            owner = steps[at(t)] >> shift
            if owner == rank:
                work.members[at(members)] = steps[at(t)] & ((1 << shift) - 1)
                work.sources[at(sources)] = members
                members, sources = members + 1, sources + 1
                if hub != rank:
                    _close_task(work, tasks, 0, hub, sources)
                    tasks += 1
            elif hub == rank:
                work.sources[at(sources)] = -1 - owner
                work.traffic[0, at(owner), _IN] += 1
                sources += 1
        if hub == rank:
            _close_task(work, tasks, 1, DECIDES, sources)
            tasks += 1
    return members, tasks, 1


@routine
def lay_out(work: Tasks, members: int, tasks: int, exchanges: int) -> int:
    """Give each message and sum its row. Return the number of hops that end at this rank's nodes, one way."""
    row = members
    for exchange in range(exchanges):
        for rank in range(work.traffic.shape[1]):
            for way in (_IN, _OUT):
                work.ends[at(exchange), at(rank), at(way)] = row
                row += work.traffic[at(exchange), at(rank), at(way)]
    start = 0
    for task in range(tasks):
        depth, target, end = work.tasks[at(task), _DEPTH], work.tasks[at(task), _TARGET], work.tasks[at(task), _END]
        if target == DECIDES:
            work.tasks[at(task), _ROW] = row
            row += 1
        else:
            work.tasks[at(task), _ROW] = work.ends[at(depth), at(target), _OUT]
            work.ends[at(depth), at(target), _OUT] += 1
        for k in range(start, end):
            if work.sources[at(k)] < 0:
                sender = at(-1 - work.sources[at(k)])
                work.sources[at(k)] = work.ends[at(depth - 1), sender, _IN]
                work.ends[at(depth - 1), sender, _IN] += 1
        start = end
    return start - tasks


@inline
def task_at(work: Tasks, task: int) -> tuple[int, bool, int, Array]:
    """A task's depth, whether it decides, the row of its sum, and the rows of its sources."""
    fields = work.tasks[at(task)]
    start = work.tasks[at(task - 1), _END] if task else 0
    return fields[_DEPTH], fields[_TARGET] == DECIDES, fields[_ROW], work.sources[at(start) : at(fields[_END])]


@routine
def start_exchange(work: Tasks, table: Array, wire: Wire, exchange: int, replying: np.bool_) -> None:
    """Start one exchange's messages, outwards or back. The way back clears its counts for the next wave."""
    for sending in (False, True):
        way = _OUT if sending != replying else _IN
        for rank in range(work.traffic.shape[1]):
            rows, end = work.traffic[exchange, rank, way], work.ends[exchange, rank, way]
            if rows and sending:
                start_send(wire, table[end - rows : end], rank)
            elif rows:
                start_receive(wire, table[end - rows : end], rank)
            if replying:
                work.traffic[exchange, rank, way] = 0
