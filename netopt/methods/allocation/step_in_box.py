"""RCD's step within limits. It minimises the same model, which separates in a block's coordinates:

    x_i ← clip(x_i + (w_i · price − g_i) / L_i,  lower_i,  upper_i),   at the price that keeps Σ_S w_i x_i.

That price is no ratio of sums, so the message gathers what each member knows, and the reply holds each new x.
"""

from typing import NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at, inline, routine
from netopt.problems.batches import INVERSE_L, WEIGHT

#: A member's slot holds 1 / L, its weight and a mark, and then four numbers for each coordinate.
_INVERSE_L, _WEIGHT, _FIXED, _HEAD = range(4)
_X, _GRADIENT, _LOWER, _UPPER, _EACH = range(5)


class LimitedRule(NamedTuple):
    """RCD's step within limits. Each member has a slot of its own in the message."""

    coordinates: Extent
    tau: int
    first_limit: int  # the column of a row

    def message_width(self) -> int:
        return self.tau * (_HEAD + _EACH * len(self.coordinates))

    def offer(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        n = len(self.coordinates)
        slot = message[place * _slot_width(self) :]
        slot[_INVERSE_L], slot[_WEIGHT] = row[at(n + INVERSE_L)], row[at(n + WEIGHT)]
        for k in range(n):
            own = slot[_HEAD + _EACH * k :]
            own[_X], own[_GRADIENT] = row[at(k)], gradient[at(k)]
            own[_LOWER], own[_UPPER] = row[at(self.first_limit + k)], row[at(self.first_limit + n + k)]

    def decide(self, message: Array) -> None:
        for k in range(len(self.coordinates)):
            _share_out(message, self.tau, _slot_width(self), _HEAD + _EACH * k)

    def move(self, place: int, row: Array, gradient: Array, reply: Array) -> None:
        for k in range(len(self.coordinates)):
            row[at(k)] = reply[at(place * _slot_width(self) + _HEAD + _EACH * k + _X)] + 0.0  # no negative zeros


@inline
def _slot_width(rule: LimitedRule) -> int:
    return _HEAD + _EACH * len(rule.coordinates)


@inline
def _wish(slot: Array, own: int, price: float) -> tuple[float, float]:
    """Return a member's x at a price, without its limits and within them."""
    wanted = slot[at(own + _X)] + (slot[_WEIGHT] * price - slot[at(own + _GRADIENT)]) * slot[_INVERSE_L]
    return wanted, min(max(wanted, slot[at(own + _LOWER)]), slot[at(own + _UPPER)])


@inline
def _price(message: Array, tau: int, width: int, own: int, moved: float) -> tuple[float, int]:
    """Return the price at which the free members, without limits, undo what the fixed ones `moved`.

    Also return the free member with the largest w² / L, whose cost is the flattest, or -1 if there is none.
    """
    pull = -moved
    give = 0.0
    flattest = -1
    most = 0.0
    for j in range(tau):
        slot = message[j * width :]
        share = 0.0 if slot[_FIXED] else slot[_WEIGHT] * slot[_INVERSE_L]
        pull = pull + share * slot[at(own + _GRADIENT)]
        give = give + share * slot[_WEIGHT]
        if share * slot[_WEIGHT] > most:
            flattest = j
            most = share * slot[_WEIGHT]
    return pull / give if give > 0 else 0.0, flattest


@inline
def _set_x(slot: Array, own: int, x: float) -> float:
    """Set one coordinate of a member's x, and return what that adds to the constraint's sum."""
    change = slot[_WEIGHT] * (x - slot[at(own + _X)])
    slot[at(own + _X)] = x
    return change


@routine
def _share_out(message: Array, tau: int, width: int, own: int) -> None:
    """Write the members' new values of one coordinate into the message.

    The price is found by fixing variables: the side that passes its limits by more stays at them.
    """
    for j in range(tau):
        message[at(j * width + _FIXED)] = 0.0
    price = 0.0
    flattest = -1
    moved = 0.0
    for _ in range(tau):
        price, flattest = _price(message, tau, width, own, moved)
        excess = 0.0
        for j in range(tau):
            slot = message[j * width :]
            wanted, allowed = _wish(slot, own, price)
            excess += 0.0 if slot[_FIXED] else slot[_WEIGHT] * (wanted - allowed)
        if excess == 0:
            break
        for j in range(tau):
            slot = message[j * width :]
            wanted, allowed = _wish(slot, own, price)
            if not slot[_FIXED] and slot[_WEIGHT] * (wanted - allowed) * (1 if excess > 0 else -1) > 0:
                moved += _set_x(slot, own, allowed)
                slot[_FIXED] = 1.0
    for j in range(tau):
        slot = message[j * width :]
        if not slot[_FIXED] and j != flattest:
            moved += _set_x(slot, own, _wish(slot, own, price)[1])
    if flattest >= 0:  # it takes the rest, since a large 1 / L would magnify the price's rounding
        slot = message[flattest * width :]
        rest = slot[at(own + _X)] - moved / slot[_WEIGHT]
        slot[at(own + _X)] = min(max(rest, slot[at(own + _LOWER)]), slot[at(own + _UPPER)])
