"""The step of a dispatch: τ generators share their present total at the least cost.

A gradient step would stall at the kinks of a piecewise-linear cost, so this one is exact. The message gathers each
member's power and curve (see `netopt.problems.allocation.curves`), and the reply holds each new power.
"""

import math
from typing import NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import at, inline, routine
from netopt.problems.allocation.curves import CURVE, HALVINGS


class TradingRule(NamedTuple):
    """The exact step of a dispatch, for costs of `segments` pieces whose marginal costs have `terms` coefficients."""

    tau: int
    segments: int
    terms: int
    slot: int  # a member's floats: its power, and then its curve

    def message_width(self) -> int:
        return self.tau * self.slot

    def offer(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        message[at(place * self.slot)] = row[0]
        for k in range(self.slot - 1):
            message[at(place * self.slot + 1 + k)] = row[at(CURVE + k)]

    def decide(self, message: Array) -> None:
        _trade(self, message)

    def move(self, place: int, row: Array, gradient: Array, reply: Array) -> None:
        row[0] = reply[at(place * self.slot)] + 0.0


def trading_rule(tau: int, segments: int, terms: int) -> TradingRule:
    """Return the rule, with the width of a member's slot worked out."""
    return TradingRule(tau, segments, terms, 2 + segments * (terms + 1))


@inline
def _segment(rule: TradingRule, member: int, segment: int) -> int:
    """Return where a message has the power at a segment's end. The segment's coefficients follow it."""
    return member * rule.slot + 2 + segment * (rule.terms + 1)


@inline
def _marginal(rule: TradingRule, message: Array, first: int, used: float) -> float:
    """Return the marginal cost of the segment at `first`, once `used` of its power is in use."""
    cost = 0.0
    for degree in range(rule.terms, 0, -1):
        cost = cost * used + message[at(first + degree)]
    return cost


@routine
def _supply(rule: TradingRule, message: Array, member: int, price: float, eager: bool) -> float:
    """Return a member's power at a price. If `eager`, it uses up the segments that cost exactly that price."""
    power = message[at(member * rule.slot + 1)]
    for segment in range(rule.segments):
        first = _segment(rule, member, segment)
        width = message[at(first)] - power
        cheapest = message[at(first + 1)]
        dearest = _marginal(rule, message, first, width)
        if price > dearest or (price == dearest and (eager or cheapest < dearest)):
            power = message[at(first)]
            continue
        used = 0.0
        if price > cheapest and rule.terms == 2:
            used = (price - cheapest) / message[at(first + 2)]
        elif price > cheapest:
            for _ in range(HALVINGS):
                width /= 2
                used += width * (_marginal(rule, message, first, used + width) < price)
        return min(power + used, message[at(first)])
    return power


@routine
def _excess(rule: TradingRule, message: Array, price: float, eager: bool) -> float:
    """Return how much more power than now the members would make at a price."""
    excess = 0.0
    for member in range(rule.tau):
        excess += _supply(rule, message, member, price, eager) - message[at(member * rule.slot)]
    return excess


@inline
def _bracket(rule: TradingRule, message: Array) -> tuple[float, float]:
    """Return two prices around the right one, between which all supplies are linear.

    They are the prices at segments' ends. Where marginal costs are curved, bisection narrows them further.
    """
    low = -math.inf
    high = math.inf
    yes = rule.tau > 0  # not a constant, for which Numba would compile the callees again
    no = not yes
    for member in range(rule.tau):
        start = message[at(member * rule.slot + 1)]
        for segment in range(rule.segments):
            first = _segment(rule, member, segment)
            for used in (0.0, message[at(first)] - start):
                price = _marginal(rule, message, first, used)
                if low < price < high:
                    low = price if _excess(rule, message, price, no) <= 0 else low
                    high = price if _excess(rule, message, price, yes) >= 0 else high
            start = message[at(first)]
    for _ in range(HALVINGS if rule.terms > 2 and math.isfinite(high - low) else 0):
        price = (low + high) / 2
        if low < price < high:
            low, high = (price, high) if _excess(rule, message, price, yes) < 0 else (low, price)
    return low, high


@routine
def _trade(rule: TradingRule, message: Array) -> None:
    """Write each member's new power into the message.

    It interpolates between the supplies at the two ends of the bracket, so that the total stays.
    """
    low, high = _bracket(rule, message)
    apart = low < high
    short = _excess(rule, message, low, apart)
    over = _excess(rule, message, high, not apart)
    share = min(max(short / (short - over), 0.0), 1.0) if over > short else 0.0
    for member in range(rule.tau):
        least = _supply(rule, message, member, low, apart)
        most = _supply(rule, message, member, high, not apart)
        message[at(member * rule.slot)] = most if share == 1 else min(least + share * (most - least), most)
