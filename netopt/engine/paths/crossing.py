"""The messages of a wave's steps that cross between ranks.

A rank's part in such a step is a list of tasks. A task adds up its sources in path order, each being a
member's offer or a message from another rank, and then sends the sum on or, as the last one, decides.
The reply retraces the route. A task's depth is the number of exchanges that come before it, and all that
goes to one rank in one exchange is one MPI message.

- On a chain, each stretch of the path that stays on one rank is a task, even if it only relays.
- On a star, for complete graphs, each member sends its offer straight to the first node, which decides.

Offers, messages and sums are all rows of one table, so a reply lands in the row that was sent.
"""

from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import at, by_class, inline, routine
from netopt.mpi.transport import Transport, start_receive, start_send

DECIDES = -1  # in place of the rank that gets a task's sum
#: The directions of an exchange. These are NumPy's booleans, so that Numba compiles one function for both.
OUTWARDS = np.bool_(False)
BACK = np.bool_(True)
#: Whether a sum comes to this rank or leaves it.
_IN, _OUT = range(2)
#: The columns of a task: its depth, the rank that gets its sum, the end of its sources, and the row of its sum.
_DEPTH, _TARGET, _END, _ROW = range(4)


class Tasks(NamedTuple):
    """One rank's part in the crossing steps of one wave."""

    members: Array  # the rows of this rank's members; their offers come first in the table
    places: Array  # where each of those stands among the members of the wave's crossing steps
    sources: Array  # rows of the table; until they are laid out, -1 - r stands for a message from rank r
    tasks: Array
    traffic: Array  # [exchange, rank, in or out]: the number of rows
    ends: Array  # [exchange, rank, in or out]: where those rows end in the table


class TaskCounts(NamedTuple):
    """How much of a `Tasks` is filled."""

    members: int
    sources: int
    tasks: int
    exchanges: int


def make_tasks(most: int, deepest: int, ranks: int) -> Tasks:
    """Return empty buffers for a wave with at most so many members and relays, and so many exchanges."""
    traffic = np.zeros((deepest, ranks, 2), np.int64)
    return Tasks(
        members=np.empty(most, np.uint32),
        places=np.empty(most, np.int64),
        sources=np.empty(2 * most, np.int64),
        tasks=np.empty((most, 4), np.int64),
        traffic=traffic,
        ends=traffic.copy(),
    )


@by_class
def list_tasks(routing: Any, work: Tasks, steps: Array, tau: int) -> TaskCounts:
    """List this rank's tasks in a wave's crossing steps."""
    return routing.list_tasks(work, steps, tau)


class Direct(NamedTuple):
    """The routing of steps whose members are neighbours."""

    rank: int
    shift: int
    star: bool  # members talk to the first node, rather than along the path

    def list_tasks(self, work: Tasks, steps: Array, tau: int) -> TaskCounts:
        if self.star:
            return _list_stars(work, steps, tau, self.rank, self.shift)
        counts = TaskCounts(0, 0, 0, 0)
        for first in range(0, len(steps), tau):
            counts = list_chain(work, steps[first : first + tau], first, self.rank, self.shift, counts)
        return counts


@inline
def _close_task(work: Tasks, task: int, depth: int, target: int, sources: int) -> None:
    """Write a task whose sources have been listed, and count its message."""
    work.tasks[at(task), _DEPTH] = depth
    work.tasks[at(task), _TARGET] = target
    work.tasks[at(task), _END] = sources
    if target != DECIDES:
        work.traffic[at(depth), at(target), _OUT] += 1


@inline
def list_chain(work: Tasks, stops: Array, place: int, rank: int, shift: int, counts: TaskCounts) -> TaskCounts:
    """Add this rank's tasks in one step, whose first member stands at `place` among those of the wave.

    A stop is a member's address, or a relay's, whose row is all ones.
    """
    members, sources, tasks, exchanges = counts
    depth = 0
    previous = stops[0] >> shift
    row_bits = (1 << shift) - 1
    for t in range(len(stops)):
        owner = stops[at(t)] >> shift
        is_member = stops[at(t)] & row_bits != row_bits
        depth += owner != previous
        if owner == rank:
            if previous != rank:
                work.sources[at(sources)] = -1 - previous
                work.traffic[at(depth - 1), at(previous), _IN] += 1
                sources += 1
            if is_member:
                work.members[at(members)] = stops[at(t)] & row_bits
                work.places[at(members)] = place
                work.sources[at(sources)] = members
                members += 1
                sources += 1
            target = stops[at(t + 1)] >> shift if t + 1 < len(stops) else DECIDES
            if target != rank:
                _close_task(work, tasks, depth, target, sources)
                tasks += 1
                exchanges = max(exchanges, depth + (target != DECIDES))
        previous = owner
        place += is_member
    return TaskCounts(members, sources, tasks, exchanges)


@routine
def _list_stars(work: Tasks, steps: Array, tau: int, rank: int, shift: int) -> TaskCounts:
    """List this rank's tasks in steps whose members all send to the first."""
    members = 0
    sources = 0
    tasks = 0
    for first in range(0, len(steps), tau):
        hub = steps[at(first)] >> shift
        for t in range(first, first + tau):
            owner = steps[at(t)] >> shift
            if owner == rank:
                work.members[at(members)] = steps[at(t)] & ((1 << shift) - 1)
                work.places[at(members)] = t
                work.sources[at(sources)] = members
                members += 1
                sources += 1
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
    return TaskCounts(members, sources, tasks, 1)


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
        depth = work.tasks[at(task), _DEPTH]
        target = work.tasks[at(task), _TARGET]
        end = work.tasks[at(task), _END]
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
    """Return a task's depth, whether it decides, the row of its sum, and the rows of its sources."""
    fields = work.tasks[at(task)]
    start = work.tasks[at(task - 1), _END] if task else 0
    return fields[_DEPTH], fields[_TARGET] == DECIDES, fields[_ROW], work.sources[at(start) : at(fields[_END])]


@routine
def start_exchange(work: Tasks, table: Array, transport: Transport, exchange: int, replying: np.bool_) -> None:
    """Start one exchange's messages, outwards or back. The way back clears its counts for the next wave."""
    for sending in (False, True):
        way = _OUT if sending != replying else _IN
        for rank in range(work.traffic.shape[1]):
            rows = work.traffic[exchange, rank, way]
            end = work.ends[exchange, rank, way]
            if rows and sending:
                start_send(transport, table[end - rows : end], rank)
            elif rows:
                start_receive(transport, table[end - rows : end], rank)
            if replying:
                work.traffic[exchange, rank, way] = 0
