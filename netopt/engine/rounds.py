"""The round pattern: every node sends a message to each of its neighbours, and receives theirs.

A table has a row for each message that this rank's nodes write or receive, in the order of the ranks and then of the
rows there. All that goes to one neighbouring rank is one MPI message. A node that tells all its neighbours the same has
one row, and otherwise one for each.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array, SavedArrays
from netopt.compiled.jit import at, inline, kernel, signed
from netopt.compiled.native import in_registers
from netopt.engine.halo import Halo, all_to_all, exchange, halo_of
from netopt.engine.scheduler import OPTIONAL_ARRAYS, Scheduler, Windows
from netopt.language.context import RunContext
from netopt.language.plans import RoundPlan
from netopt.language.rules import Rule, announce, begin, clear, hear, message_width, move, prepare, refine
from netopt.links import inboxes
from netopt.links.layer import LinkLayer
from netopt.mpi.sums import Counts
from netopt.mpi.transport import Transport, connect
from netopt.problems.batches import BatchCost, take_all_gradients, take_gradients

_WINDOW_FLOATS = 2**22  # sent in a window, so that a run soon learns that it is to stop
_WINDOW_SENDS = 2**17  # over imperfect links, which log each


class RoundScheduler(Scheduler):
    """Runs rounds in windows. Over perfect links, each round brings the same messages to this rank's nodes."""

    transport: Transport

    def __init__(
        self, run: RunContext, plan: RoundPlan, windows: Windows, link_layer: LinkLayer | None, messages: int, here: int
    ) -> None:
        """A round has about so many `messages`, and exactly `here` of them reach this rank's nodes."""
        problem = plan.problem
        self._problem = problem
        self._rule = plan.rule
        self._link_layer = link_layer
        self._pause_after = windows.pause_after
        self._messages_here = here
        self._cost = problem.batch_cost()
        self._gradients = np.zeros(problem.x.shape)
        self._batch = np.empty(self._cost.batch, np.uint32)
        most_messages = min(_WINDOW_FLOATS // plan.rule.message_width(), plan.most_messages)
        if link_layer:
            most_messages = min(most_messages, _WINDOW_SENDS)
        self._most_rounds = max(1, most_messages // messages)
        self._first = 0
        self._end = 0
        self._edge_messages = 0
        self.visits = np.zeros(len(problem.rows), np.int64)
        self.transport = connect(run.world)

    def _run(self, first: int, end: int) -> None:
        """Run the rounds from `first` to before `end`."""
        raise NotImplementedError

    def _arrivals(self) -> Array:
        """Return the messages that reach this rank's nodes in one round: rows of order, source and target."""
        raise NotImplementedError

    def advance(self) -> int:
        self._first = self._end
        self._end = min(self._first + self._most_rounds, self._pause_after(self._first))
        self._run(self._first, self._end)
        rounds = self._end - self._first
        self._edge_messages += rounds * self._messages_here
        self.visits += rounds
        return self._end

    def deliveries(self) -> Array:
        arrivals = self._arrivals()
        rounds = np.arange(self._first, self._end)
        return np.column_stack([np.repeat(rounds, len(arrivals)), np.tile(arrivals, (len(rounds), 1))])

    def work_done(self) -> Counts:
        return Counts(self._edge_messages, int(self._problem.taken[0]))

    def restore(self, step: int, arrays: Mapping[str, Array]) -> None:
        for name, (places, rows) in self.state().items():
            if name in arrays or name not in OPTIONAL_ARRAYS:
                rows[:] = arrays[name][places]
        self._end = step


class _Buffers(NamedTuple):
    """The arrays that a round works in."""

    batch: Array  # the rows whose gradients are taken together
    unsettled: Array  # the rows that want a further gradient
    gradients: Array
    table: Array  # the messages
    outgoing: Array  # copies of those that go to other ranks
    total: Array  # what one node makes of its neighbours' messages


class Rounds(RoundScheduler):
    """Runs rounds in which each node exchanges messages with its neighbours."""

    def __init__(self, run: RunContext, plan: RoundPlan, windows: Windows, link_layer: LinkLayer | None) -> None:
        network = run.network
        self._network = network
        self._plan = plan
        self._nodes = run.nodes.astype(np.int64)
        degrees = network.inward.degrees()
        super().__init__(run, plan, windows, link_layer, int(degrees.sum()), int(degrees[self._nodes].sum()))

        if network.inward.complete and not (link_layer or plan.lists_arcs):
            self._halo = all_to_all(run.partition, self._nodes, run.world.rank)
        else:
            self._halo = halo_of(network, run.partition, self._nodes, run.world.rank, plan.by_arc)
        self._kept = dict(plan.kept)
        self._inboxes: Any = inboxes.Perfect()
        if link_layer:
            messages = inboxes.RoundMessages(plan.rule.message_width(), plan.missing, plan.up)
            self._inboxes = inboxes.imperfect(link_layer, messages, network, self._nodes)
            self._kept |= {"latest": self._inboxes.latest, "queue": self._inboxes.queue}
        width = plan.rule.message_width() + self._inboxes.stamps
        self._buffers = _Buffers(
            batch=self._batch,
            unsettled=np.empty(len(self._nodes), np.uint32),
            gradients=self._gradients,
            table=np.zeros((self._halo.pieces[-1], width)),
            outgoing=np.zeros((len(self._halo.border), width)),
            total=np.empty(width),
        )
        self._run(0, 0)

    def _run(self, first: int, end: int) -> None:
        if self._link_layer:
            link_state = self._link_layer.begin_window(first, self._most_rounds * self._messages_here)
            self._inboxes = self._inboxes._replace(link_state=link_state)
        rounds = _Rounds(first, end, self._plan.takes_gradients)
        _run_rounds(rounds, self._rule, self._cost, self._halo, self._inboxes, self._buffers, self.transport)

    def state(self) -> SavedArrays:
        state: SavedArrays = {}
        for graph, arrays in ((self._network.inward, self._kept), (self._network.outward, self._plan.kept_outward)):
            if arrays:
                arcs = graph.arc_numbers(self._nodes)
                state |= {name: (arcs, rows) for name, rows in arrays.items()}
        return state

    def _arrivals(self) -> Array:
        targets, sources = self._network.inward.arcs_from(self._nodes)
        return np.column_stack([sources * self._network.nodes + targets, sources, targets])


class _Rounds(NamedTuple):
    """The rounds of one window."""

    first: int
    end: int
    take_gradients: bool  # before each of them


@kernel
def _run_rounds(
    rounds: _Rounds, rule: Rule, cost: BatchCost, halo: Halo, boxes: Any, buffers: _Buffers, transport: Transport
) -> None:
    """In each round take the gradients, write the messages, exchange them, and have each node read its own and move."""
    gradients = buffers.gradients
    table = buffers.table
    first_own = halo.pieces[halo.rank]
    complete = len(halo.offsets) == 0
    total = in_registers(buffers.total, message_width(rule))
    for step in range(rounds.first, rounds.end):
        begin(rule, step)
        inboxes.note_outages(boxes, step)
        if rounds.take_gradients:
            _take_gradients(rule, cost, buffers)

        for i in range(len(gradients)):
            prepare(rule, i, cost.rows[at(i)], gradients[at(i)])
            start, end = (halo.outward[at(i)], halo.outward[at(i + 1)]) if halo.by_arc else (i, i + 1)
            for place in range(start, end):
                announce(rule, place, cost.rows[at(i)], gradients[at(i)], table[at(first_own + place)])
                inboxes.stamp(boxes, i, table[at(first_own + place)])
        exchange(halo, table, buffers.outgoing, transport)

        for i in range(len(gradients)):
            clear(rule, total)
            start, end = (0, len(halo.received)) if complete else (halo.offsets[at(i)], halo.offsets[at(i + 1)])
            for arc in range(start, end):
                if complete and halo.received[at(arc)] == first_own + i:
                    continue  # the node's own message
                message = table[halo.received[at(arc)]]
                if inboxes.receive(boxes, i, arc, step, message):
                    own = table[at(first_own + (halo.outward[at(i)] if halo.by_arc else i))]
                    hear(rule, arc, own, boxes.latest[at(arc)] if boxes.stamps else message, total)
            inboxes.close(boxes, i, step)
            move(rule, i, cost.rows[at(i)], gradients[at(i)], total)


@inline
def _take_gradients(rule: Rule, cost: BatchCost, buffers: _Buffers) -> None:
    """Take every node's gradient, and then further ones for just those nodes whose `refine` asks."""
    gradients = buffers.gradients
    unsettled = buffers.unsettled
    take_all_gradients(cost, buffers.batch, gradients)
    count = 0
    for i in range(len(gradients)):
        if refine(rule, i, cost.rows[at(i)], gradients[at(i)]):
            unsettled[at(count)] = i
            count += 1
    while count:
        asked = unsettled[:count]
        for first in range(0, len(asked), cost.batch):
            take_gradients(cost, asked[first : first + cost.batch], gradients[first:])
        count = 0
        for t in range(len(asked)):
            i = signed(asked[at(t)])
            if refine(rule, i, cost.rows[at(i)], gradients[at(t)]):
                unsettled[at(count)] = i
                count += 1
