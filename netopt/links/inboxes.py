"""What a node hears of its neighbours in a round, over links that are perfect or not.

A node either waits for each message, or until its timeout, before it begins the next round. Or rounds last a fixed
time, and a node goes on with the newest message that has come.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import at, by_class, signed
from netopt.inputs.memory import require_memory
from netopt.inputs.settings import SettingError
from netopt.links.channel import is_down
from netopt.links.delivery import LinkLayer, LinkState, distort, transmit
from netopt.network.graph import Network

_MOST_ROUNDS_LATE = 1000
_JITTERS = 20  # a longer delay, which one message in 500 million has, is cut short


@by_class
def note_outages(inboxes: Any, step: int) -> None:
    """Tell a rule that asks which of its nodes' arcs out are up in this round."""
    inboxes.note_outages(step)


@by_class
def stamp(inboxes: Any, node: int, message: Array) -> None:
    """Write into a message's last place when it leaves."""
    inboxes.stamp(node, message)


@by_class
def receive(inboxes: Any, node: int, arc: int, step: int, message: Array) -> bool:
    """Whether the node has anything to go by. Over imperfect links that is the arc's `latest`, not this message."""
    return bool(inboxes.receive(node, arc, step, message))


@by_class
def close(inboxes: Any, node: int, step: int) -> None:
    """The node has heard all that it will in this round."""
    inboxes.close(node, step)


class Perfect(NamedTuple):
    latest: Array = np.empty((0, 0))
    stamps: int = 0

    def receive(self, node: int, arc: int, step: int, message: Array) -> bool:
        return True


class Imperfect(NamedTuple):
    link_state: LinkState
    nodes: Array  # this rank's
    sources: Array  # of the arcs into them
    surely: bool  # messages are sent until they arrive
    reusing: bool  # the last message stands in for a missing one
    distorting: bool
    period: float  # of a round, or 0
    latest: Array  # for each arc, the newest message, and then 1 + its round
    queue: Array  # the same for those under way, by the round in which they are due
    ready: Array  # when each node's last message came
    tails: Array  # of the arcs out of this rank's nodes; empty unless the rule asks which are up
    heads: Array
    up: Array
    stamps: int = 1

    def note_outages(self, step: int) -> None:
        for arc in range(len(self.up)):
            self.up[at(arc)] = not is_down(self.link_state.channel, self.tails[at(arc)], self.heads[at(arc)], step)

    def stamp(self, node: int, message: Array) -> None:
        message[len(message) - 1] = self.link_state.clocks[at(node)] + self.link_state.channel.compute

    def receive(self, node: int, arc: int, step: int, message: Array) -> bool:
        link_state = self.link_state
        source = self.sources[at(arc)]
        target = self.nodes[at(node)]
        width = len(message) - 1
        latest = self.latest[at(arc)]
        if is_down(link_state.channel, source, target, step):
            return False
        fresh, seconds = transmit(
            link_state, signed(arc), source, target, step, signed(0), link_state.size, np.bool_(self.surely)
        )
        sent = float(step + 1)
        if self.period:
            depth = self.queue.shape[1]
            late = min(int((seconds + link_state.channel.compute) / self.period + 1e-9), depth - 1)
            if fresh:
                due = self.queue[at(arc), at((step + late) % depth)]
                for k in range(width):
                    due[at(k)] = message[at(k)]
                due[at(width)] = sent
            message = self.queue[at(arc), at(step % depth)]
            fresh = message[at(width)] > latest[at(width)]
            sent = message[at(width)]
        else:
            self.ready[at(node)] = max(self.ready[at(node)], message[at(width)] + seconds)
        if fresh:
            for k in range(width):
                latest[at(k)] = message[at(k)]
            latest[at(width)] = sent
            if self.distorting:
                distort(link_state, arc, latest, source, target, step, 0)
        return fresh or self.reusing

    def close(self, node: int, step: int) -> None:
        own = self.link_state.clocks[at(node)] + self.link_state.channel.compute
        self.link_state.clocks[at(node)] = (step + 1) * self.period if self.period else max(own, self.ready[at(node)])


class RoundMessages(NamedTuple):
    """What the inboxes need to know of a method's messages."""

    width: int
    missing: str  # what becomes of one that does not come: "skip", "reuse" or "resend"
    up: Array | None  # to be told, before each round, which of the arcs out are up


def queue_depth(link_layer: LinkLayer, width: int) -> int:
    """The rounds for which messages of this width may be under way."""
    links = link_layer.links
    link_state = link_layer.link_state
    depth = 0
    if links.round_seconds:
        slowest = (
            link_state.channel.delay
            + _JITTERS * links.jitter
            + link_state.size * link_state.channel.seconds_a_byte
            + links.compute
        )
        if (depth := math.floor(slowest / links.round_seconds + 1e-9) + 1) > _MOST_ROUNDS_LATE:
            message = f"Messages could be {depth:,} rounds late, and the limit is {_MOST_ROUNDS_LATE:,}."
            raise SettingError(f"{message} Raise links.round_seconds.", "links.round_seconds")
    require_memory(
        8 * link_layer.arcs * (width * (depth + 1) + 8), "Keeping each link's messages", "Use a sparser graph."
    )
    return depth


def imperfect(link_layer: LinkLayer, plan: RoundMessages, network: Network, nodes: Array) -> Imperfect:
    links = link_layer.links
    link_state = link_layer.link_state
    width = plan.width + 1
    depth = queue_depth(link_layer, width)
    period = links.round_seconds or 0.0
    surely = plan.missing == "resend" and links.protected
    sources = network.inward.arcs_from(nodes)[1]
    tails, heads = network.outward.arcs_from(nodes[:0] if plan.up is None else nodes)
    up = np.empty(0, np.bool_) if plan.up is None else plan.up
    return Imperfect(
        link_state,
        nodes,
        sources,
        surely,
        plan.missing == "reuse",
        links.distorting,
        period,
        np.zeros((len(sources), width)),
        np.zeros((len(sources), depth, width)),
        np.zeros(len(nodes)),
        tails,
        heads,
        up,
    )
