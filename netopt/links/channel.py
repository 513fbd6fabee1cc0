"""What links do to a message. Each draw depends on the seed, the link, the step and a count, never on the rank."""

import math
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.draws import Bits, draw, fraction, stream, stream_key, substream
from netopt.compiled.jit import at, inline, routine, signed
from netopt.compiled.native import bits_of, float_of
from netopt.errors import choose_from, quoted
from netopt.inputs.cells import numbers
from netopt.inputs.settings import SettingError, plain_name
from netopt.links.settings import Links
from netopt.network.graph import Network
from netopt.network.names import nodes_named

NEVER = 2**62
_LOSSES, _DELAYS, _NOISES, _OUTAGES = range(4)
_FIRST, _SECOND, _START, _END = range(4)  # of a scheduled outage; a node's has no second end
_UNUSED, _GOOD, _BAD = range(3)  # Gilbert and Elliott's states of a link
_TIMEOUT = 3  # times the mean transit


class Channel(NamedTuple):
    keys: Array
    loss: float
    onset: float  # the chances that a message is lost after one that was not,
    persistence: float  # and after one that was
    delay: float  # the longest
    delays: Array  # for each arc, in place of that
    jitter: float
    seconds_a_byte: float
    compute: float
    timeout: float  # 0 for the default
    slot: int  # the steps that a random outage lasts
    link_downtime: float
    node_downtime: float
    outages: Array
    noise: float
    bits: int  # 0 for all
    top_k: int


def channel_of(links: Links, network: Network, seed: int, epoch: int, nodes: Array | None = None) -> Channel:
    """Its arcs are those into `nodes`, or all."""
    persistence = 1 - 1 / links.burst if links.burst else links.loss
    onset = links.loss * (1 - persistence) / (1 - links.loss)
    keys = np.array([stream_key(seed, f"link {purpose}") for purpose in ("loss", "delay", "noise", "outage")])
    if isinstance(links.delay, str):
        delays = _delays(network, links.delay) * (links.delay_unit or 1.0)
        longest = float(delays.max())
        if nodes is not None:
            delays = delays[network.inward.arc_numbers(nodes)]
    else:
        longest = float(links.delay)
        delays = np.empty(0)
    return Channel(
        keys,
        links.loss,
        onset,
        persistence,
        longest,
        delays,
        links.jitter,
        1 / (links.bandwidth or math.inf),
        links.compute,
        links.timeout or 0.0,
        max(1, round(links.outage_epochs * epoch)),
        links.link_downtime,
        links.node_downtime,
        _outages(links, network, epoch),
        links.noise,
        links.bits or 0,
        links.top_k or 0,
    )


def _outages(links: Links, network: Network, epoch: int) -> Array:
    def step_at(epochs: float) -> int:
        return math.ceil(round(min(epochs * epoch, NEVER), 6))

    outages = links.scheduled()
    rows = []
    names = [name for outage in outages for name in outage.link or (outage.node,)]
    nodes = iter(nodes_named(network, names, "links.outages"))
    for outage in outages:
        ends = sorted([next(nodes), next(nodes)]) if outage.link else [next(nodes), -1]
        if outage.link and ends[1] not in network.arcs_from(np.array(ends[:1]))[1]:
            message = f"links.outages names the link {list(outage.link)}, but those nodes share no edge. Correct it."
            raise SettingError(message, "links.outages")
        rows.append([*ends, step_at(outage.start), step_at(outage.end or NEVER)])
    return np.array(rows, np.int64).reshape(-1, 4)


def endless(channel: Channel) -> Array:
    """The two ends of each outage that never ends. A node's second is -1."""
    return channel.outages[channel.outages[:, _END] == NEVER, :2]


def _delays(network: Network, attribute: str) -> Array:
    """An edge that is listed several times, or in both directions, takes the least."""
    records = network.records
    known = {plain_name(name): values for name, values in records.attributes.items()} if records else {}
    if records is None or plain_name(attribute) not in known:
        remedy = (
            choose_from(attribute, map(str, known)) if known else "Give seconds, or a graph file with such a column."
        )
        raise SettingError(f"links.delay is {quoted(attribute)}, which the edges do not have. {remedy}", "links.delay")
    sources, targets = network.ends_of_records()
    used = np.flatnonzero((sources >= 0) & (sources != targets))

    def fault(row: int, message: str) -> SettingError:
        edge = " – ".join(str(network.names[end[used[row]]]) for end in (sources, targets))
        return SettingError(f"links.delay: the {attribute} of the edge {edge} {message}", "links.delay")

    given: list[Any] = [known[plain_name(attribute)][k] for k in used.tolist()]
    values = numbers(["" if value is None else str(value) for value in given], (), ",", fault)
    if (values < 0).any():
        raise fault(int(values.argmin()), "is negative. Give 0 or more.")

    def pairs(first: Array, second: Array) -> Array:
        return np.minimum(first, second) * network.nodes + np.maximum(first, second)

    edges = pairs(sources[used], targets[used])
    order = np.lexsort((values, edges))
    wanted = pairs(*network.inward.arcs_from(np.arange(network.nodes)))
    return values[order][np.searchsorted(edges[order], wanted)]


def bytes_of(channel: Channel, values: int, exact: int) -> int:
    """Of a message. A value has a sign, an exponent and its mantissa, and its place too if only some are sent."""
    kept = min(channel.top_k or values, values)
    place = (values - 1).bit_length() if kept < values else 0
    bits = kept * (12 + (channel.bits or 52) + place)
    return 8 * exact + (bits + 7) // 8


@inline
def draws_for(channel: Channel, purpose: int, source: int, target: int, step: int, count: int) -> Bits:
    return substream(substream(stream(channel.keys[purpose], step), source << 32 | target), count)


@inline
def loss_draws(channel: Channel, source: int, target: int, step: int, count: int) -> Bits:
    return draws_for(channel, signed(_LOSSES), source, target, step, count)


@routine
def up_again(channel: Channel, source: int, target: int, step: int) -> int:
    """`step` itself if the link is up then, and otherwise the step at which one of its outages ends."""
    first = min(source, target)
    second = max(source, target)
    for outage in channel.outages:
        if outage[_SECOND] < 0:
            hit = outage[_FIRST] in (first, second)
        else:
            hit = (outage[_FIRST], outage[_SECOND]) == (first, second)
        if hit and outage[_START] <= step < outage[_END]:
            return outage[_END]
    if channel.link_downtime or channel.node_downtime:
        slot = step // channel.slot
        for one, other in ((first, second), (first, first), (second, second)):
            chance = channel.node_downtime if one == other else channel.link_downtime
            if fraction(draw(draws_for(channel, signed(_OUTAGES), one, other, slot, signed(0)))[1]) < chance:
                return (slot + 1) * channel.slot
    return step


@inline
def is_down(channel: Channel, source: int, target: int, step: int) -> bool:
    return up_again(channel, signed(source), signed(target), signed(step)) != step


@inline
def is_lost(channel: Channel, states: Array, arc: int, bits: Bits) -> bool:
    """`states` is empty unless losses come in bursts. A link's chain takes one step with each message."""
    if not len(states):
        return fraction(bits) < channel.loss
    state = states[at(arc)]
    lost = fraction(bits) < (
        channel.loss if state == _UNUSED else channel.persistence if state == _BAD else channel.onset
    )
    states[at(arc)] = _BAD if lost else _GOOD
    return lost


@inline
def least_transit(channel: Channel, arc: int, size: int) -> float:
    return (channel.delays[at(arc)] if len(channel.delays) else channel.delay) + size * channel.seconds_a_byte


@inline
def transit(channel: Channel, arc: int, size: int, source: int, target: int, step: int, count: int) -> float:
    if not channel.jitter:
        return least_transit(channel, arc, size)
    bits = draw(draws_for(channel, signed(_DELAYS), source, target, step, count))[1]
    return least_transit(channel, arc, size) - channel.jitter * math.log1p(-fraction(bits))


@inline
def timeout(channel: Channel, arc: int, size: int) -> float:
    return channel.timeout or _TIMEOUT * (least_transit(channel, arc, size) + channel.jitter)


@inline
def _kth_largest_size(values: Array, k: int) -> int:
    """As the bits of a float, which sort as the sizes do. They are found one by one, so no room is needed."""
    found = 0
    bit = 1 << 62
    while bit:
        count = 0
        for value in values:
            count += bits_of(abs(value)) >= found | bit
        if count >= k:
            found |= bit
        bit >>= 1
    return found


@routine
def compress(channel: Channel, values: Array) -> None:
    """Keep the `top_k` largest, the earlier of equals first, and round those to `bits` after the leading one."""
    if 0 < channel.top_k < len(values):
        least = _kth_largest_size(values, channel.top_k)
        room = channel.top_k
        for value in values:
            room -= bits_of(abs(value)) > least
        for k in range(len(values)):
            size = bits_of(abs(values[k]))
            room -= size == least
            if size < least or (size == least and room < 0):
                values[k] = 0.0
    if 0 < channel.bits < 52:
        unit = 1 << (52 - channel.bits)
        for k in range(len(values)):
            values[k] = float_of((bits_of(values[k]) + (unit >> 1)) & -unit)


@routine
def distort_values(
    channel: Channel, values: Array, known: Array, source: int, target: int, step: int, count: int
) -> None:
    """What is compressed is the change from what the link delivered last, so the error fades as a run settles."""
    if len(known):
        for k in range(len(values)):
            values[k] -= known[k]
        compress(channel, values)
        for k in range(len(values)):
            values[k] = known[k] = known[k] + values[k]
    if not channel.noise:
        return
    state = draws_for(channel, signed(_NOISES), source, target, step, count)
    for k in range(len(values)):
        state, radial = draw(state)
        state, angular = draw(state)
        size = math.sqrt(-2 * math.log1p(-fraction(radial)))
        values[k] += channel.noise * size * math.cos(2 * math.pi * fraction(angular))
