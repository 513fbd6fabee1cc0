"""The round pattern: every node sends a message to each of its neighbours, and hears theirs.

A table has a row for each message that this rank's nodes write or hear, in the order of the ranks and then of the rows
there. All that goes to one neighbouring rank is one MPI message. A node that tells all its neighbours the same has one
row, and otherwise one for each.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import at, inline, kernel, signed
from netopt.compiled.native import in_registers
from netopt.engine.scheduler import Scheduler, Windows
from netopt.language.context import RunContext
from netopt.language.plans import RoundPlan
from netopt.language.rules import Rule, announce, begin, clear, hear, message_width, move, prepare, refine
from netopt.links import inboxes
from netopt.links.delivery import OPTIONAL_ARRAYS, LinkLayer, SavedArrays
from netopt.mpi.transport import Transport, connect, finish, start_receive, start_send
from netopt.network.graph import Network
from netopt.network.partition import Partition
from netopt.problems.batches import BatchCost, take_all_gradients, take_gradients

_WINDOW_FLOATS = 2**22  # sent in a window, so that a stop is soon heard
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
        self._each = here
        self._cost = problem.batch_cost()
        self._gradients = np.zeros(problem.x.shape)
        self._batch = np.empty(self._cost.batch, np.uint32)
        most = _WINDOW_FLOATS // plan.rule.message_width()
        self._most = max(1, min(most, _WINDOW_SENDS if link_layer else most, plan.most_at_once) // messages)
        self._first = 0
        self._end = 0
        self._edge_messages = 0
        self.visits = np.zeros(len(problem.rows), np.int64)
        self.transport = connect(run.world)
        self._run(0, 0)

    def _run(self, first: int, end: int) -> None:
        raise NotImplementedError

    def _arrivals(self) -> Array:
        """Of one round: rows of order, source and target."""
        raise NotImplementedError

    def advance(self) -> int:
        self._first, self._end = self._end, min(self._end + self._most, self._pause_after(self._end))
        self._run(self._first, self._end)
        self._edge_messages += (self._end - self._first) * self._each
        self.visits += self._end - self._first
        return self._end

    def counts(self) -> dict[str, int]:
        return self._counts(self._edge_messages, self._problem.taken)

    def restore(self, step: int, arrays: Mapping[str, Array]) -> None:
        for name, (places, rows) in self.state().items():
            if name in arrays or name not in OPTIONAL_ARRAYS:
                rows[:] = arrays[name][places]
        self._end = step

    def deliveries(self) -> Array:
        arrivals = self._arrivals()
        rounds = np.arange(self._first, self._end)
        return np.column_stack([np.repeat(rounds, len(arrivals)), np.tile(arrivals, (len(rounds), 1))])


class _Halo(NamedTuple):
    offsets: Array  # of the arcs into each of this rank's nodes; empty where all hear all, and no arc is listed
    heard: Array  # the row of each arc's message, or else of each node's
    pieces: Array  # where each rank's rows begin in the table
    border: Array  # the rows that go to other ranks, rank after rank
    border_pieces: Array
    rank: int
    by_arc: bool
    outward: Array  # with `by_arc`, the offsets of the arcs out of each of this rank's nodes


class Rounds(RoundScheduler):
    """Runs rounds in which each node exchanges messages with its neighbours."""

    def __init__(self, run: RunContext, plan: RoundPlan, windows: Windows, link_layer: LinkLayer | None) -> None:
        world = run.world
        network = run.network
        partition = run.partition
        self._inward = network.inward
        self._nodes = partition.nodes_of(world.rank).astype(np.int64)
        self._kept = dict(plan.kept)
        self._computes = plan.gradients
        self._unsettled = np.empty(len(self._nodes), np.uint32)
        self._outward = network.outward
        self._kept_outward = plan.kept_outward
        self._inboxes: Any = inboxes.Perfect()
        if network.inward.complete and not (link_layer or plan.lists_arcs):
            self._halo = halo = _all_to_all(partition, self._nodes, world.rank)
        else:
            self._halo = halo = _halo_of(network, partition, self._nodes, world.rank, plan.by_arc)
        if link_layer:
            messages = inboxes.RoundMessages(plan.rule.message_width(), plan.missing, plan.up)
            self._inboxes = inboxes.imperfect(link_layer, messages, network, self._nodes)
            self._kept |= {"latest": self._inboxes.latest, "queue": self._inboxes.queue}
        width = plan.rule.message_width() + self._inboxes.stamps
        degrees = self._inward.degrees()
        self._buffers = np.zeros((halo.pieces[-1], width)), np.zeros((len(halo.border), width)), np.empty(width)
        super().__init__(run, plan, windows, link_layer, int(degrees.sum()), int(degrees[self._nodes].sum()))

    def _run(self, first: int, end: int) -> None:
        if self._link_layer:
            self._inboxes = self._inboxes._replace(link_state=self._link_layer.open(first, self._most * self._each))
        _run_rounds(
            first,
            end,
            self._rule,
            self._cost,
            self._computes,
            self._batch,
            self._unsettled,
            self._gradients,
            self._halo,
            self._inboxes,
            *self._buffers,
            self.transport,
        )

    def state(self) -> SavedArrays:
        state: SavedArrays = {}
        for graph, arrays in ((self._inward, self._kept), (self._outward, self._kept_outward)):
            if arrays:
                arcs = graph.arc_numbers(self._nodes)
                state |= {name: (arcs, rows) for name, rows in arrays.items()}
        return state

    def _arrivals(self) -> Array:
        targets, sources = self._inward.arcs_from(self._nodes)
        return np.column_stack([sources * self._inward.nodes + targets, sources, targets])


def _all_to_all(partition: Partition, nodes: Array, rank: int) -> _Halo:
    addresses = partition.addresses.astype(np.int64)
    shift = partition.shift
    ranks = np.arange(partition.ranks + 1)
    border = (np.setdiff1d(addresses >> shift, rank)[:, None] << shift | np.arange(len(nodes))).ravel()
    rows = np.sort(addresses)[: None if len(nodes) else 0]
    return _Halo(
        np.empty(0, np.int64),
        np.searchsorted(rows, addresses).astype(np.uint32),
        np.searchsorted(rows, ranks << shift),
        border & ((1 << shift) - 1),
        np.searchsorted(border, ranks << shift),
        rank,
        False,
        np.empty(0, np.int64),
    )


def _halo_of(network: Network, partition: Partition, nodes: Array, rank: int, by_arc: bool) -> _Halo:
    """A message is known by its writer's address, times the number of nodes, plus its reader if it has just one."""
    addresses = partition.addresses.astype(np.int64)
    count = network.nodes
    ranks = np.arange(partition.ranks + 1)
    (targets, sources) = network.inward.arcs_from(nodes)
    (tails, heads) = network.outward.arcs_from(nodes)
    heard = addresses[sources] * count + targets * by_arc
    sent = addresses[tails] * count + heads * by_arc
    own = sent if by_arc else addresses[nodes] * count
    readers = addresses[heads] >> partition.shift
    rows = np.union1d(own, heard[addresses[sources] >> partition.shift != rank])
    border = np.unique((readers * len(own) + np.searchsorted(own, sent))[readers != rank])
    return _Halo(
        np.r_[0, network.inward.degrees()[nodes].cumsum()],
        np.searchsorted(rows, heard).astype(np.uint32),
        np.searchsorted(rows, (ranks << partition.shift) * count),
        border % max(len(own), 1),
        np.searchsorted(border, ranks * len(own)),
        rank,
        by_arc,
        np.r_[0, network.outward.degrees()[nodes].cumsum()] if by_arc else np.empty(0, np.int64),
    )


@kernel
def _run_rounds(
    first_round: int,
    end_round: int,
    rule: Rule,
    cost: BatchCost,
    computes: bool,
    batch: Array,
    unsettled: Array,
    gradients: Array,
    halo: _Halo,
    links: Any,
    table: Array,
    outgoing: Array,
    total: Array,
    transport: Transport,
) -> None:
    first = halo.pieces[halo.rank]
    complete = len(halo.offsets) == 0
    nodes = len(gradients)
    total = in_registers(total, message_width(rule))
    for step in range(first_round, end_round):
        begin(rule, step)
        inboxes.note_outages(links, step)
        if computes:
            _compute(rule, cost, batch, unsettled, gradients)
        for i in range(nodes):
            prepare(rule, i, cost.rows[at(i)], gradients[at(i)])
            start, end = (halo.outward[at(i)], halo.outward[at(i + 1)]) if halo.by_arc else (i, i + 1)
            for place in range(start, end):
                announce(rule, place, cost.rows[at(i)], gradients[at(i)], table[at(first + place)])
                inboxes.stamp(links, i, table[at(first + place)])
        _swap(halo, table, outgoing, transport)
        for i in range(nodes):
            clear(rule, total)
            start, end = (0, len(halo.heard)) if complete else (halo.offsets[at(i)], halo.offsets[at(i + 1)])
            for arc in range(start, end):
                heard = table[halo.heard[at(arc)]]
                if (not complete or halo.heard[at(arc)] != first + i) and inboxes.receive(links, i, arc, step, heard):
                    own = table[at(first + (halo.outward[at(i)] if halo.by_arc else i))]
                    hear(rule, arc, own, links.latest[at(arc)] if links.stamps else heard, total)
            inboxes.close(links, i, step)
            move(rule, i, cost.rows[at(i)], gradients[at(i)], total)


@inline
def _compute(rule: Rule, cost: BatchCost, batch: Array, unsettled: Array, gradients: Array) -> None:
    """Take every node's gradient, and then further ones for just those nodes whose `refine` asks."""
    take_all_gradients(cost, batch, gradients)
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


@inline
def _swap(halo: _Halo, table: Array, outgoing: Array, transport: Transport) -> None:
    for t in range(len(outgoing)):
        for k in range(outgoing.shape[1]):
            outgoing[at(t), at(k)] = table[at(halo.pieces[halo.rank] + halo.border[at(t)]), at(k)]
    for peer in range(len(halo.pieces) - 1):
        if peer != halo.rank and halo.pieces[peer] < halo.pieces[peer + 1]:
            start_receive(transport, table[halo.pieces[peer] : halo.pieces[peer + 1]], peer)
        if halo.border_pieces[peer] < halo.border_pieces[peer + 1]:
            start_send(transport, outgoing[halo.border_pieces[peer] : halo.border_pieces[peer + 1]], peer)
    finish(transport)
