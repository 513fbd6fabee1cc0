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
from netopt.engine.world import World
from netopt.inputs.memory import require_memory
from netopt.methods.rule import Shape
from netopt.network import medium as channel
from netopt.network.graph import Network
from netopt.network.itinerary import ADD, CARRY, COPY, HOP, KIND, NODE, OTHER, STEP, TOKEN, VISIT
from netopt.network.links import Links
from netopt.network.medium import Medium

#: For each array, the places of this rank's rows in the whole, and the rows.
State = dict[str, tuple[Array, Array]]
#: Arrays that a checkpoint of version 0.1.0 lacks. They then keep their first values.
OPTIONAL_ARRAYS = frozenset({"withheld"})

_MESSAGES, _LOST, _BYTES, _LOGGED = range(4)
_SENDS, _WAITED = range(2)
_MOST_REPEATS = 7  # of a message that has arrived, for want of its acknowledgement


class Post(NamedTuple):
    medium: Medium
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


class PostOffice:
    """`in_rounds`, it keeps the links into `nodes`, which are this rank's. Otherwise it keeps all."""

    def __init__(
        self, world: World, links: Links, network: Network, seed: int, epoch: int, shape: Shape, nodes: Array, *,
        in_rounds: bool = False, tokens: int = 0,
    ) -> None:  # fmt: skip
        self.links, self._world, self._nodes, self._inward = links, world, nodes, network.inward
        self._in_rounds, self._speaks, self.logged_until = in_rounds, in_rounds or world.rank == 0, 0
        medium = channel.medium_of(links, network, seed, epoch, nodes if in_rounds else None)
        degrees = self._inward.degrees()[nodes] if in_rounds else self._inward.degrees()
        self.arcs = arcs = int(degrees.sum())
        width = shape.values * bool(links.bits or links.top_k)
        require_memory(arcs * (8 * width + bool(links.burst)), f"The state of {arcs:,} links", "Use a sparser graph.")
        transfers = shape.weighted and links.distorting and links.protected
        reply_size = channel.bytes_of(medium, *shape.reply or shape[:2]) * (1 + transfers)
        self.post = Post(
            medium, self._inward.offsets.astype(np.int64), self._inward.neighbours,
            np.zeros(arcs * bool(links.burst), np.uint8),
            np.zeros((arcs * bool(width), width)), np.zeros(len(degrees) + tokens),
            np.zeros(2, np.int64), np.zeros(4, np.int64), np.empty((0, 7), np.int64), network.nodes, shape.values,
            channel.bytes_of(medium, shape.values, shape.exact), reply_size,
        )  # fmt: skip

    def open(self, first: int, most_sends: int) -> Post:
        """For a window that begins at this step."""
        room = most_sends * (self._speaks and first < self.logged_until)
        if room > len(self.post.log) or (not room and len(self.post.log)):
            self.post = self.post._replace(log=np.empty((room, 7), np.int64))
        self.post.tally[_LOGGED] = 0
        return self.post

    def account(self, operations: Array, first: int, by_node: bool = False) -> None:
        """Send the messages of a list of operations, each until it arrives. With `by_node`, no token carries them."""
        _account(self.open(first, len(operations)), operations, by_node)

    def deliveries(self) -> Array:
        """Of the last window: rows of step, order, source, target, and whether it was lost."""
        step, source, target, losses, arrived, copies, marks = self.post.log[: self.post.tally[_LOGGED]].T
        counts = losses + arrived + copies
        rows = np.repeat(np.arange(len(counts)), counts)
        turn = np.arange(len(rows)) - (counts.cumsum() - counts + losses)[rows]  # 0 for the one that arrived
        lost = (turn < 0) | (marks[rows] >> turn.clip(0) & 1).astype(bool)
        order = (source * self.post.nodes + target)[rows] if self._in_rounds else rows
        return np.column_stack([step[rows], order, source[rows], target[rows], lost])

    def counts(self) -> dict[str, int]:
        counts = (self.post.tally[:_LOGGED] * self._speaks).tolist()
        return dict(zip(("edge_messages", "lost_messages", "bytes"), counts, strict=True))

    def read(self) -> tuple[dict[str, int], float]:
        """Collective. Rank 0 gets the counts of all ranks, and the simulated seconds."""
        counts = self.counts()
        integers, clock = np.array(list(counts.values())), np.array([self.post.clocks.max(initial=0.0)])
        self._world.report(integers, clock)
        return dict(zip(counts, integers.tolist(), strict=True)), float(clock[0])

    def _arrays(self) -> dict[str, Array]:
        post = self.post
        arrays = {"clocks": post.clocks, **({} if self._in_rounds else {"sends": post.carried})}
        arrays |= {"link_states": post.states} if self.links.burst else {}
        return arrays | ({"link_values": post.known} if post.known.shape[1] else {})

    def _places(self, name: str, rows: Array) -> Array:
        """What an arc delivered is known only at its end."""
        if name == "link_values" or (self._in_rounds and name == "link_states"):
            return self._inward.arc_numbers(self._nodes)
        return self._nodes if self._in_rounds else np.arange(len(rows) * self._speaks)

    def state(self) -> State:
        pieces = {name: (self._places(name, rows), rows) for name, rows in self._arrays().items()}
        return pieces if self._in_rounds else {name: (places, rows[places]) for name, (places, rows) in pieces.items()}

    def restore(self, arrays: Mapping[str, Array]) -> None:
        for name, rows in self._arrays().items():
            rows[:] = arrays[name][self._places(name, rows)] if self._in_rounds else arrays[name]


@inline
def arc_of(post: Post, source: int, target: int) -> int:
    """Among all arcs."""
    if not (len(post.states) or len(post.known) or len(post.medium.delays)):
        return 0
    if not len(post.offsets):
        return target * (post.nodes - 1) + source - (source > target)
    low, high = post.offsets[at(target)], post.offsets[at(target + 1)]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if post.sources[at(middle)] <= source else (low, middle)
    return low


@routine
def transmit(
    post: Post, arc: int, source: int, target: int, step: int, count: int, size: int, surely: np.bool_
) -> tuple[bool, float]:
    """Send over a link that is up. Return whether it arrived, and the seconds until it did or was given up.

    What must arrive is sent again after each timeout. Its acknowledgement may be lost too, and the copies that follow
    are counted, and known by their number at the other end.
    """
    medium, state = post.medium, channel.loss_draws(post.medium, source, target, step, count)
    losses = copies = marks = lost_copies = 0
    arrived = not medium.loss
    while not arrived and (surely or not losses):
        state, bits = draw(state)
        arrived = not channel.is_lost(medium, post.states, arc, bits)
        losses += not arrived
    lost = False
    while surely and medium.loss and copies < _MOST_REPEATS:
        state, bits = draw(state)
        if not lost and fraction(bits) >= medium.loss:
            break
        state, bits = draw(state)
        lost, copies = channel.is_lost(medium, post.states, arc, bits), copies + 1
        marks, lost_copies = marks | lost << copies, lost_copies + lost
    tally, sent = post.tally, losses + arrived + copies
    tally[_MESSAGES] += sent
    tally[_LOST] += losses + lost_copies
    tally[_BYTES] += sent * size
    if len(post.log):
        row = post.log[at(tally[_LOGGED])]
        row[0], row[1], row[2], row[3], row[4], row[5], row[6] = step, source, target, losses, arrived, copies, marks
        tally[_LOGGED] += 1
    seconds = losses * channel.timeout(medium, arc, size)
    return arrived, seconds + (channel.transit(medium, arc, size, source, target, step, count) if arrived else 0.0)


@routine
def send(post: Post, source: int, target: int, step: int, size: int, surely: np.bool_) -> tuple[bool, float]:
    """`transmit`, where one rank knows all links. Both ends know of an outage, so nothing is sent during one."""
    arc = arc_of(post, source, target)
    if channel.is_down(post.medium, source, target, step + post.carried[_WAITED]):
        return False, channel.timeout(post.medium, arc, size)
    post.carried[_SENDS] += 1
    return transmit(post, arc, source, target, step, post.carried[_SENDS], size, surely)


@inline
def distort(post: Post, arc: int, message: Array, source: int, target: int, step: int, count: int) -> None:
    known = post.known[at(arc)] if len(post.known) else message[:0]
    values = message[: post.values]
    channel.distort(post.medium, values, known, signed(source), signed(target), signed(step), signed(count))


@inline
def _wait_and_send(post: Post, source: int, target: int, step: int, size: int) -> float:
    """Each step of an outage that is waited out takes one timeout."""
    began = now = step + post.carried[_WAITED]
    while channel.is_down(post.medium, source, target, now):
        now = channel.up_again(post.medium, source, target, now)
    post.carried[_WAITED] += now - began
    waiting = (now - began) * channel.timeout(post.medium, arc_of(post, source, target), size)
    return waiting + send(post, source, target, step, size, np.bool_(True))[1]


@kernel
def _account(post: Post, operations: Array, by_node: bool) -> None:
    """With `by_node`, a 1 in place of the token marks a reply."""
    clocks, compute = post.clocks, post.medium.compute
    for operation in operations:
        kind, node, other, token = operation[KIND], operation[NODE], operation[OTHER], post.nodes + operation[TOKEN]
        if kind in (HOP, CARRY):
            reply = by_node and operation[TOKEN] == 1
            seconds = _wait_and_send(post, node, other, operation[STEP], post.reply_size if reply else post.size)
            if by_node:
                clocks[other] = max(clocks[other], clocks[node] + seconds)
            else:
                clocks[token] += seconds
        elif kind == VISIT and by_node:
            clocks[node] += compute
        elif kind == VISIT:
            clocks[node] = clocks[token] = max(clocks[node], clocks[token]) + compute
        elif kind == ADD:
            clocks[token] = max(clocks[token], clocks[post.nodes + other])
        elif kind == COPY:
            clocks[post.nodes + other] = clocks[token]
