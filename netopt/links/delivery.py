"""Simulates each message's loss, delay and distortion, whatever the pattern: on paths, in rounds and with tokens.

`simulate_send` gives a message its fate and its time, counts it, and writes its row in the log. `distort` changes the
numbers of one that has arrived. No fate depends on those numbers, so any rank can work it out. No data moves here: that
is left to the schedulers and `netopt.mpi.transport`.
"""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import at, inline, routine, signed
from netopt.links.channel import Attempts, Channel, add_noise, attempts_of, is_down, timeout, transit, up_again
from netopt.links.compression import compress
from netopt.links.messages import Message

#: The fates of a message. DOWN means that its link has an outage, so that nothing was sent.
ARRIVED, LOST, DOWN = range(3)

#: How hard the sender tries. These are NumPy's integers, so that Numba compiles `simulate_send` once for all three.
Effort = np.int64
ONCE = Effort(0)
UNTIL_IT_ARRIVES = Effort(1)  # unless its link is down
THROUGH_OUTAGES = Effort(2)  # it also waits until the link is up

#: The entries of `LinkState.counts`.
MESSAGES, LOST_MESSAGES, BYTES, LOGGED = range(4)
#: The entries of `LinkState.progress`.
_SENDS, _WAITED = range(2)
#: A row of the log has the step, the source, the target, and an `Attempts`' losses, arrival, copies and marks.
LOG_COLUMNS = 7


class LinkState(NamedTuple):
    """All that the links remember, in the form that kernels read."""

    channel: Channel
    offsets: Array  # of the arcs into each node; empty on a complete graph
    sources: Array  # of those arcs
    burst_states: Array  # of each arc; empty unless losses come in bursts
    last_values: Array  # what each arc delivered last; empty without compression
    clocks: Array  # the simulated time at which each node is free, and then each token
    progress: Array  # the sends so far, and the steps of outages that have been waited out
    counts_sends: bool  # gives each a serial number; not in rounds, where the step and the link tell them apart
    counts: Array
    log: Array  # a row for each send of the present window; empty if it is not logged
    nodes: int
    distorted: int  # how many of a message's first numbers links distort
    size: int  # the bytes of a message
    reply_size: int  # the bytes of a reply


@routine
def simulate_send(link_state: LinkState, message: Message, effort: Effort) -> tuple[int, float]:
    """Draw a message's fate and count it. Return the fate, and the seconds until it arrived or was given up."""
    channel = link_state.channel
    progress = link_state.progress
    waiting = _wait_until_up(link_state, message) if effort == THROUGH_OUTAGES else 0.0
    if is_down(channel, message.source, message.target, message.step + progress[_WAITED]):
        return DOWN, timeout(channel, message)

    progress[_SENDS] += link_state.counts_sends
    serial = progress[_SENDS]
    attempts = attempts_of(channel, link_state.burst_states, message, serial, effort != ONCE)
    _count(link_state, message, attempts)
    seconds = attempts.losses * timeout(channel, message)
    if not attempts.arrived:
        return LOST, seconds
    return ARRIVED, waiting + (seconds + transit(channel, message, serial))


@inline
def _wait_until_up(link_state: LinkState, message: Message) -> float:
    """Return the seconds until the link is up. Each step of an outage that is waited out takes one timeout."""
    channel = link_state.channel
    began = message.step + link_state.progress[_WAITED]
    now = began
    while is_down(channel, message.source, message.target, now):
        now = up_again(channel, message.source, message.target, now)
    link_state.progress[_WAITED] += now - began
    return (now - began) * timeout(channel, message)


@inline
def _count(link_state: LinkState, message: Message, attempts: Attempts) -> None:
    """Add a message's transmissions to the counts, and to the log if there is one."""
    counts = link_state.counts
    sent = attempts.losses + attempts.arrived + attempts.copies
    counts[MESSAGES] += sent
    counts[LOST_MESSAGES] += attempts.losses + attempts.lost_copies
    counts[BYTES] += sent * message.size
    if len(link_state.log):
        row = link_state.log[at(counts[LOGGED])]
        row[0] = message.step
        row[1] = message.source
        row[2] = message.target
        row[3] = attempts.losses
        row[4] = attempts.arrived
        row[5] = attempts.copies
        row[6] = attempts.copy_marks
        counts[LOGGED] += 1


@routine
def distort(link_state: LinkState, message: Message, serial: int, floats: Array) -> None:
    """Compress the numbers of a message that has arrived, and add noise. `serial` tells it from others of its step.

    What is compressed is the change from what the link delivered last, so the error fades as a run settles.
    """
    values = floats[: link_state.distorted]
    if len(link_state.last_values):
        last = link_state.last_values[at(message.arc)]
        for k in range(len(values)):
            values[k] -= last[k]
        compress(link_state.channel.compression, values)
        for k in range(len(values)):
            last[k] += values[k]
            values[k] = last[k]
    add_noise(link_state.channel, message, serial, values)


@inline
def message_between(link_state: LinkState, source: int, target: int, step: int, size: int) -> Message:
    """Return a message from a node to its neighbour, for a link layer that keeps all arcs."""
    arc = _arc_of(link_state, signed(source), signed(target))
    return Message(signed(arc), signed(source), signed(target), signed(step), signed(size))


@inline
def _arc_of(link_state: LinkState, source: int, target: int) -> int:
    """Return the number of an arc among all, or 0 if nothing is kept for each arc."""
    if not (len(link_state.burst_states) or len(link_state.last_values) or len(link_state.channel.delays)):
        return 0
    if not len(link_state.offsets):
        return target * (link_state.nodes - 1) + source - (source > target)
    low = link_state.offsets[at(target)]
    high = link_state.offsets[at(target + 1)]
    while high - low > 1:
        middle = (low + high) >> 1
        if link_state.sources[at(middle)] <= source:
            low = middle
        else:
            high = middle
    return low
