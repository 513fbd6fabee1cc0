"""What a node has received from its neighbours in a round, over links that are perfect or not.

A node either waits for each message, or until its timeout, before it begins the next round. Or rounds last a fixed
time, and a node goes on with the newest message that has come.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import at, by_class, inline, signed
from netopt.inputs.memory import require_memory
from netopt.inputs.settings import SettingError
from netopt.links.channel import is_down
from netopt.links.delivery import ARRIVED, DOWN, ONCE, UNTIL_IT_ARRIVES, Effort, LinkState, distort, simulate_send
from netopt.links.layer import LinkLayer
from netopt.links.messages import Message
from netopt.network.graph import Network

_MOST_ROUNDS_LATE = 1000
_JITTERS = 20  # a longer delay, which one message in 500 million has, is cut short
ROUND_TOLERANCE = 1e-9  # of a round, so that a delay of exactly k rounds counts as k


@by_class
def note_outages(inboxes: Any, step: int) -> None:
    """Tell a rule that asks which of its nodes' arcs out are up in this round."""
    inboxes.note_outages(step)


@by_class
def stamp(inboxes: Any, node: int, floats: Array) -> None:
    """Write the time at which a message leaves into its last place."""
    inboxes.stamp(node, floats)


@by_class
def receive(inboxes: Any, node: int, arc: int, step: int, floats: Array) -> bool:
    """Pass a neighbour's message over its link, and return whether the node has one from there to go by.

    Over imperfect links that is the arc's `latest`, and not `floats`.
    """
    return bool(inboxes.receive(node, arc, step, floats))


@by_class
def close(inboxes: Any, node: int, step: int) -> None:
    """End a node's round, once it has received all that it will."""
    inboxes.close(node, step)


class Perfect(NamedTuple):
    """Inboxes that every message reaches at once. The calls for which it has no method compile to nothing."""

    latest: Array = np.empty((0, 0))
    stamps: int = 0  # the numbers that are added to a message

    def receive(self, node: int, arc: int, step: int, floats: Array) -> bool:
        return True


class Imperfect(NamedTuple):
    """The inboxes of this rank's nodes, behind the link layer."""

    link_state: LinkState
    nodes: Array  # this rank's nodes
    sources: Array  # of the arcs into those nodes
    effort: Effort
    reusing: bool  # the last message stands in for a missing one
    distorting: bool
    round_seconds: float  # 0 if nodes wait for their messages
    latest: Array  # for each arc, the newest message, and then 1 + its round
    queue: Array  # the same for the messages under way, by the round in which they are due
    ready: Array  # when each node's last message came
    tails: Array  # of the arcs out of this rank's nodes; empty unless the rule asks which are up
    heads: Array  # of those arcs
    up: Array  # whether each of those arcs is up
    stamps: int = 1  # the numbers that are added to a message

    def note_outages(self, step: int) -> None:
        for arc in range(len(self.up)):
            self.up[at(arc)] = not is_down(self.link_state.channel, self.tails[at(arc)], self.heads[at(arc)], step)

    def stamp(self, node: int, floats: Array) -> None:
        floats[len(floats) - 1] = self.link_state.clocks[at(node)] + self.link_state.channel.compute

    def receive(self, node: int, arc: int, step: int, floats: Array) -> bool:
        link_state = self.link_state
        source = signed(self.sources[at(arc)])
        message = Message(signed(arc), source, signed(self.nodes[at(node)]), signed(step), link_state.size)
        fate, seconds = simulate_send(link_state, message, self.effort)
        if fate == DOWN:
            return False

        last = len(floats) - 1
        latest = self.latest[at(arc)]
        is_new = fate == ARRIVED
        sent_in = float(step + 1)
        if self.round_seconds:
            queue = self.queue[at(arc)]
            late = int((seconds + link_state.channel.compute) / self.round_seconds + ROUND_TOLERANCE)
            if is_new:
                due = step + min(late, len(queue) - 1)
                _keep(queue[at(due % len(queue))], floats, sent_in)
            floats = queue[at(step % len(queue))]
            sent_in = floats[at(last)]
            is_new = sent_in > latest[at(last)]
        else:
            self.ready[at(node)] = max(self.ready[at(node)], floats[at(last)] + seconds)
        if is_new:
            _keep(latest, floats, sent_in)
            if self.distorting:
                distort(link_state, message, signed(0), latest)
        return is_new or self.reusing

    def close(self, node: int, step: int) -> None:
        clocks = self.link_state.clocks
        if self.round_seconds:
            clocks[at(node)] = (step + 1) * self.round_seconds
        else:
            clocks[at(node)] = max(clocks[at(node)] + self.link_state.channel.compute, self.ready[at(node)])


@inline
def _keep(kept: Array, floats: Array, sent_in: float) -> None:
    """Copy a message, with 1 + the round in which it was sent in place of its time."""
    last = len(floats) - 1
    for k in range(last):
        kept[at(k)] = floats[at(k)]
    kept[at(last)] = sent_in


class RoundMessages(NamedTuple):
    """What the inboxes need to know of a method's messages."""

    width: int
    missing: str  # what becomes of one that does not come: "skip", "reuse" or "resend"
    up: Array | None  # to be told, before each round, which of the arcs out are up


def queue_depth(link_layer: LinkLayer, width: int) -> int:
    """Return the rounds for which a message may be under way, or refuse links whose queues would be too large."""
    links = link_layer.links
    channel = link_layer.channel
    depth = 0
    if links.round_seconds:
        sending = link_layer.link_state.size * channel.seconds_a_byte
        slowest = channel.delay + _JITTERS * links.jitter + sending + links.compute
        depth = math.floor(slowest / links.round_seconds + ROUND_TOLERANCE) + 1
    if depth > _MOST_ROUNDS_LATE:
        message = f"Messages could be {depth:,} rounds late, and the limit is {_MOST_ROUNDS_LATE:,}."
        raise SettingError(f"{message} Raise links.round_seconds.", "links.round_seconds")
    floats_an_arc = width * (depth + 1) + 8
    require_memory(8 * link_layer.arcs * floats_an_arc, "Keeping each link's messages", "Use a sparser graph.")
    return depth


def imperfect(link_layer: LinkLayer, messages: RoundMessages, network: Network, nodes: Array) -> Imperfect:
    """Return empty inboxes for this rank's `nodes`."""
    links = link_layer.links
    width = messages.width + 1
    depth = queue_depth(link_layer, width)
    _, sources = network.inward.arcs_from(nodes)
    tails, heads = network.outward.arcs_from(nodes[:0] if messages.up is None else nodes)
    return Imperfect(
        link_state=link_layer.link_state,
        nodes=nodes,
        sources=sources,
        effort=UNTIL_IT_ARRIVES if messages.missing == "resend" and links.protected else ONCE,
        reusing=messages.missing == "reuse",
        distorting=links.distorting,
        round_seconds=links.round_seconds or 0.0,
        latest=np.zeros((len(sources), width)),
        queue=np.zeros((len(sources), depth, width)),
        ready=np.zeros(len(nodes)),
        tails=tails,
        heads=heads,
        up=np.empty(0, np.bool_) if messages.up is None else messages.up,
    )
