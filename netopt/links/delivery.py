"""Imperfect links, where the engine delivers messages: their fates, the counts, the log and the simulated clock.

No fate depends on data. On paths, walks and trees every rank works out all of them, and rank 0 reports. In rounds,
each rank works out those of the messages to its own nodes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.draws import draw, fraction
from netopt.compiled.jit import at, inline, kernel, routine, signed
from netopt.inputs.memory import require_memory
from netopt.links.channel import (
    Channel,
    bytes_of,
    channel_of,
    distort_values,
    is_down,
    is_lost,
    loss_draws,
    timeout,
    transit,
    up_again,
)
from netopt.links.messages import MessageShape
from netopt.links.operations import ADD, CARRY, COPY, HOP, KIND, NODE, OTHER, STEP, TOKEN, VISIT
from netopt.links.settings import Links
from netopt.mpi.world import World
from netopt.network.graph import Network

#: For each array, the places of this rank's rows in the whole, and the rows.
SavedArrays = dict[str, tuple[Array, Array]]
#: Arrays that a checkpoint of version 0.1.0 lacks. They then keep their first values.
OPTIONAL_ARRAYS = frozenset({"withheld"})

_MESSAGES, _LOST, _BYTES, _LOGGED = range(4)
_SENDS, _WAITED = range(2)
_MOST_REPEATS = 7  # of a message that has arrived, for want of its acknowledgement


class LinkState(NamedTuple):
    channel: Channel
    offsets: Array  # of the arcs into each node; empty on a complete graph
    sources: Array
    states: Array  # of each arc's bursts
    known: Array  # what each arc delivered last, under compression
    clocks: Array  # when each node is free, and then each token
    carried: Array  # the sends so far, and the steps of outages that were waited out
    tally: Array
    log: Array  # a row for each send: step, source, target, losses before it arrived, copies after, and which were lost
    nodes: int
    values: int  # the numbers of a message that links distort
    size: int  # the bytes of a message, and of a reply
    reply_size: int


class LinkReading(NamedTuple):
    """The traffic over all links so far."""

    counts: dict[str, int]
    simulated_seconds: float


class LinkLayer:
    """`in_rounds`, it keeps the links into `nodes`, which are this rank's. Otherwise it keeps all."""

    def __init__(
        self,
        world: World,
        links: Links,
        network: Network,
        seed: int,
        epoch: int,
        shape: MessageShape,
        nodes: Array,
        *,
        in_rounds: bool = False,
        tokens: int = 0,
    ) -> None:
        self.links = links
        self._world = world
        self._nodes = nodes
        self._inward = network.inward
        self._in_rounds = in_rounds
        self._speaks = in_rounds or world.rank == 0
        self.logged_until = 0
        channel = channel_of(links, network, seed, epoch, nodes if in_rounds else None)
        degrees = self._inward.degrees()[nodes] if in_rounds else self._inward.degrees()
        self.arcs = arcs = int(degrees.sum())
        width = shape.values * bool(links.bits or links.top_k)
        require_memory(arcs * (8 * width + bool(links.burst)), f"The state of {arcs:,} links", "Use a sparser graph.")
        transfers = shape.weighted and links.distorting and links.protected
        reply_size = bytes_of(channel, *shape.reply or shape[:2]) * (1 + transfers)
        self.link_state = LinkState(
            channel,
            self._inward.offsets.astype(np.int64),
            self._inward.neighbours,
            np.zeros(arcs * bool(links.burst), np.uint8),
            np.zeros((arcs * bool(width), width)),
            np.zeros(len(degrees) + tokens),
            np.zeros(2, np.int64),
            np.zeros(4, np.int64),
            np.empty((0, 7), np.int64),
            network.nodes,
            shape.values,
            bytes_of(channel, shape.values, shape.exact),
            reply_size,
        )

    def open(self, first: int, most_sends: int) -> LinkState:
        """For a window that begins at this step."""
        room = most_sends * (self._speaks and first < self.logged_until)
        if room > len(self.link_state.log) or (not room and len(self.link_state.log)):
            self.link_state = self.link_state._replace(log=np.empty((room, 7), np.int64))
        self.link_state.tally[_LOGGED] = 0
        return self.link_state

    def account(self, operations: Array, first: int, by_node: bool = False) -> None:
        """Send the messages of a list of operations, each until it arrives. With `by_node`, no token carries them."""
        _account(self.open(first, len(operations)), operations, by_node)

    def deliveries(self) -> Array:
        """Of the last window: rows of step, order, source, target, and whether it was lost."""
        step, source, target, losses, arrived, copies, marks = self.link_state.log[: self.link_state.tally[_LOGGED]].T
        counts = losses + arrived + copies
        rows = np.repeat(np.arange(len(counts)), counts)
        turn = np.arange(len(rows)) - (counts.cumsum() - counts + losses)[rows]  # 0 for the one that arrived
        lost = (turn < 0) | (marks[rows] >> turn.clip(0) & 1).astype(bool)
        order = (source * self.link_state.nodes + target)[rows] if self._in_rounds else rows
        return np.column_stack([step[rows], order, source[rows], target[rows], lost])

    def counts(self) -> dict[str, int]:
        counts = (self.link_state.tally[:_LOGGED] * self._speaks).tolist()
        return dict(zip(("edge_messages", "lost_messages", "bytes"), counts, strict=True))

    def read(self) -> LinkReading:
        """Collective. Rank 0 gets the counts of all ranks, and the simulated seconds."""
        counts = self.counts()
        integers = np.array(list(counts.values()))
        clock = np.array([self.link_state.clocks.max(initial=0.0)])
        self._world.report(integers, clock)
        return LinkReading(dict(zip(counts, integers.tolist(), strict=True)), float(clock[0]))

    def _arrays(self) -> dict[str, Array]:
        link_state = self.link_state
        arrays = {"clocks": link_state.clocks, **({} if self._in_rounds else {"sends": link_state.carried})}
        arrays |= {"link_states": link_state.states} if self.links.burst else {}
        return arrays | ({"link_values": link_state.known} if link_state.known.shape[1] else {})

    def _places(self, name: str, rows: Array) -> Array:
        """What an arc delivered is known only at its end."""
        if name == "link_values" or (self._in_rounds and name == "link_states"):
            return self._inward.arc_numbers(self._nodes)
        return self._nodes if self._in_rounds else np.arange(len(rows) * self._speaks)

    def state(self) -> SavedArrays:
        pieces = {name: (self._places(name, rows), rows) for name, rows in self._arrays().items()}
        return pieces if self._in_rounds else {name: (places, rows[places]) for name, (places, rows) in pieces.items()}

    def restore(self, arrays: Mapping[str, Array]) -> None:
        for name, rows in self._arrays().items():
            rows[:] = arrays[name][self._places(name, rows)] if self._in_rounds else arrays[name]


@inline
def arc_of(link_state: LinkState, source: int, target: int) -> int:
    """Among all arcs."""
    if not (len(link_state.states) or len(link_state.known) or len(link_state.channel.delays)):
        return 0
    if not len(link_state.offsets):
        return target * (link_state.nodes - 1) + source - (source > target)
    low = link_state.offsets[at(target)]
    high = link_state.offsets[at(target + 1)]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if link_state.sources[at(middle)] <= source else (low, middle)
    return low


@routine
def transmit(
    link_state: LinkState, arc: int, source: int, target: int, step: int, count: int, size: int, surely: np.bool_
) -> tuple[bool, float]:
    """Send over a link that is up. Return whether it arrived, and the seconds until it did or was given up.

    What must arrive is sent again after each timeout. Its acknowledgement may be lost too, and the copies that follow
    are counted, and known by their number at the other end.
    """
    channel = link_state.channel
    state = loss_draws(link_state.channel, source, target, step, count)
    losses = copies = marks = lost_copies = 0
    arrived = not channel.loss
    while not arrived and (surely or not losses):
        state, bits = draw(state)
        arrived = not is_lost(channel, link_state.states, arc, bits)
        losses += not arrived
    lost = False
    while surely and channel.loss and copies < _MOST_REPEATS:
        state, bits = draw(state)
        if not lost and fraction(bits) >= channel.loss:
            break
        state, bits = draw(state)
        lost = is_lost(channel, link_state.states, arc, bits)
        copies = copies + 1
        marks = marks | lost << copies
        lost_copies = lost_copies + lost
    tally = link_state.tally
    sent = losses + arrived + copies
    tally[_MESSAGES] += sent
    tally[_LOST] += losses + lost_copies
    tally[_BYTES] += sent * size
    if len(link_state.log):
        row = link_state.log[at(tally[_LOGGED])]
        row[0] = step
        row[1] = source
        row[2] = target
        row[3] = losses
        row[4] = arrived
        row[5] = copies
        row[6] = marks
        tally[_LOGGED] += 1
    seconds = losses * timeout(channel, arc, size)
    return arrived, seconds + (transit(channel, arc, size, source, target, step, count) if arrived else 0.0)


@routine
def send(link_state: LinkState, source: int, target: int, step: int, size: int, surely: np.bool_) -> tuple[bool, float]:
    """`transmit`, where one rank knows all links. Both ends know of an outage, so nothing is sent during one."""
    arc = arc_of(link_state, source, target)
    if is_down(link_state.channel, source, target, step + link_state.carried[_WAITED]):
        return False, timeout(link_state.channel, arc, size)
    link_state.carried[_SENDS] += 1
    return transmit(link_state, arc, source, target, step, link_state.carried[_SENDS], size, surely)


@inline
def distort(link_state: LinkState, arc: int, message: Array, source: int, target: int, step: int, count: int) -> None:
    known = link_state.known[at(arc)] if len(link_state.known) else message[:0]
    values = message[: link_state.values]
    distort_values(link_state.channel, values, known, signed(source), signed(target), signed(step), signed(count))


@inline
def _wait_and_send(link_state: LinkState, source: int, target: int, step: int, size: int) -> float:
    """Each step of an outage that is waited out takes one timeout."""
    began = now = step + link_state.carried[_WAITED]
    while is_down(link_state.channel, source, target, now):
        now = up_again(link_state.channel, source, target, now)
    link_state.carried[_WAITED] += now - began
    waiting = (now - began) * timeout(link_state.channel, arc_of(link_state, source, target), size)
    return waiting + send(link_state, source, target, step, size, np.bool_(True))[1]


@kernel
def _account(link_state: LinkState, operations: Array, by_node: bool) -> None:
    """With `by_node`, a 1 in place of the token marks a reply."""
    clocks = link_state.clocks
    compute = link_state.channel.compute
    for operation in operations:
        kind = operation[KIND]
        node = operation[NODE]
        other = operation[OTHER]
        token = link_state.nodes + operation[TOKEN]
        if kind in (HOP, CARRY):
            reply = by_node and operation[TOKEN] == 1
            seconds = _wait_and_send(
                link_state, node, other, operation[STEP], link_state.reply_size if reply else link_state.size
            )
            if by_node:
                clocks[other] = max(clocks[other], clocks[node] + seconds)
            else:
                clocks[token] += seconds
        elif kind == VISIT and by_node:
            clocks[node] += compute
        elif kind == VISIT:
            clocks[node] = clocks[token] = max(clocks[node], clocks[token]) + compute
        elif kind == ADD:
            clocks[token] = max(clocks[token], clocks[link_state.nodes + other])
        elif kind == COPY:
            clocks[link_state.nodes + other] = clocks[token]
