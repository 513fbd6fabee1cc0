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

DECIDES = -1
OUTWARDS = np.bool_(False)
BACK = np.bool_(True)
_IN = 0
_OUT = 1
_DEPTH = 0
_TARGET = 1
_END = 2
_ROW = 3


class Tasks(NamedTuple):
    members: Array  # the rows of this rank's members; their offers come first in the table
    places: Array  # and where each stands among the members of the wave's crossing steps
    sources: Array  # rows of the table; until they are laid out, -1 - r stands for a message from rank r
    tasks: Array  # depth, the rank that gets the sum or DECIDES, the end of the sources, the row of the sum
    traffic: Array  # [exchange, rank, in or out]: the number of rows
    ends: Array  # and where they end in the table


class Tally(NamedTuple):
    members: int
    sources: int
    tasks: int
    exchanges: int


def make_tasks(most: int, deepest: int, ranks: int) -> Tasks:
    """With room for `most` members and relays in a wave."""
    traffic = np.zeros((deepest, ranks, 2), np.int64)
    places = np.empty(most, np.int64)
    sources = np.empty(2 * most, np.int64)
    tasks = np.empty((most, 4), np.int64)
    return Tasks(np.empty(most, np.uint32), places, sources, tasks, traffic, traffic.copy())


@by_class
def list_tasks(course: Any, work: Tasks, steps: Array, tau: int) -> Tally:
    """List this rank's tasks in a wave's crossing steps."""
    return course.list_tasks(work, steps, tau)


class Direct(NamedTuple):
    """The course of steps whose members are neighbours."""

    rank: int
    shift: int
    star: bool  # members talk to the first node, rather than along the path

    def list_tasks(self, work: Tasks, steps: Array, tau: int) -> Tally:
        if self.star:
            return _list_stars(work, steps, tau, self.rank, self.shift)
        tally = Tally(0, 0, 0, 0)
        for first in range(0, len(steps), tau):
            tally = list_chain(work, steps[first : first + tau], first, self.rank, self.shift, tally)
        return tally


@inline
def _close_task(work: Tasks, task: int, depth: int, target: int, sources: int) -> None:
    work.tasks[at(task), _DEPTH] = depth
    work.tasks[at(task), _TARGET] = target
    work.tasks[at(task), _END] = sources
    if target != DECIDES:
        work.traffic[at(depth), at(target), _OUT] += 1


@inline
def list_chain(work: Tasks, stations: Array, place: int, rank: int, shift: int, tally: Tally) -> Tally:
    """Add one step's tasks. A station is a member's address, or a relay's, whose row is all ones."""
    members, sources, tasks, exchanges = tally
    depth = 0
    previous = stations[0] >> shift
    rows = (1 << shift) - 1
    for t in range(len(stations)):
        owner = stations[at(t)] >> shift
        is_member = stations[at(t)] & rows != rows
        depth += owner != previous
        if owner == rank:
            if previous != rank:
                work.sources[at(sources)] = -1 - previous
                work.traffic[at(depth - 1), at(previous), _IN] += 1
                sources += 1
            if is_member:
                work.members[at(members)] = stations[at(t)] & rows
                work.places[at(members)] = place
                work.sources[at(sources)] = members
                members = members + 1
                sources = sources + 1
            target = stations[at(t + 1)] >> shift if t + 1 < len(stations) else DECIDES
            if target != rank:
                _close_task(work, tasks, depth, target, sources)
                tasks = tasks + 1
                exchanges = max(exchanges, depth + (target != DECIDES))
        previous = owner
        place = place + is_member
    return Tally(members, sources, tasks, exchanges)


@routine
def _list_stars(work: Tasks, steps: Array, tau: int, rank: int, shift: int) -> Tally:
    members = sources = tasks = 0
    for first in range(0, len(steps), tau):
        hub = steps[at(first)] >> shift
        for t in range(first, first + tau):
            owner = steps[at(t)] >> shift
            if owner == rank:
                work.members[at(members)] = steps[at(t)] & ((1 << shift) - 1)
                work.places[at(members)] = t
                work.sources[at(sources)] = members
                members = members + 1
                sources = sources + 1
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
    return Tally(members, sources, tasks, 1)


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
    """A task's depth, whether it decides, the row of its sum, and the rows of its sources."""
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
