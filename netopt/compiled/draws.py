"""Counter-based random draws: each is a function of (seed, purpose, step, draw), never of the rank."""

import hashlib
from typing import Any

import numpy as np

from netopt.arrays import Array, scattered_zeros
from netopt.compiled.jit import at, inline, kernel
from netopt.compiled.native import select

Bits = Any  # an unsigned 64-bit word

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
_HALF = np.uint64(32)
_LOW = np.uint64(0xFFFFFFFF)


def stream_key(seed: int, purpose: str) -> Array:
    """Return the 128 bits that tell this seed and purpose from all others."""
    digest = hashlib.blake2b(f"{purpose} {seed}".encode(), digest_size=16).digest()
    return np.frombuffer(digest, "<u8").astype(np.uint64)


@inline
def _mix(z: Bits) -> Bits:
    """Scramble 64 bits with the finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = (z ^ (z >> np.uint64(30))) * _MULTIPLIERS[0]
    z = (z ^ (z >> np.uint64(27))) * _MULTIPLIERS[1]
    return z ^ (z >> np.uint64(31))


@inline
def stream(key: Array, step: int) -> Bits:
    """Return the state from which one step's draws start."""
    return _mix(np.uint64(step) * _GOLDEN + key[0]) ^ key[1]


@inline
def substream(state: Bits, number: int) -> Bits:
    """Return an independent state for one part of a step, such as a node or a link."""
    return _mix(state + np.uint64(number) * _GOLDEN)


@inline
def draw(state: Bits) -> tuple[Bits, Bits]:
    """Return the next state, and 64 random bits."""
    state += _GOLDEN
    return state, _mix(state)


@inline
def _scaled(bits: Bits, count: int) -> Bits:
    """Return a uniform number in [0, count) with 32 binary places, for count below 2^32."""
    factor = np.uint64(count) & _LOW
    return (bits >> _HALF) * factor + (((bits & _LOW) * factor) >> _HALF)


@inline
def below(bits: Bits, count: int) -> Any:
    """Return a uniform integer in [0, count)."""
    return np.int64(_scaled(bits, count) >> _HALF)


@inline
def fraction(bits: Bits) -> Any:
    """Return a uniform float in [0, 1)."""
    return np.float64(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inline
def remainder(bits: Bits, count: int) -> Bits:
    """Return 32 uniform bits that `below` has left unused."""
    return _scaled(bits, count) & _LOW


@inline
def resolve_alias(slot: int, coin: Bits, table: Array) -> Any:
    """Return `slot` or its alias, as 32 random bits decide."""
    entry = table[at(slot)]
    return np.int64(select(at(coin) < (entry >> _HALF), at(slot), entry & _LOW))


@inline
def from_alias(bits: Bits, table: Array) -> Any:
    """Draw an index with the probabilities that `alias_table` was given."""
    return resolve_alias(below(bits, len(table)), remainder(bits, len(table)), table)


@inline
def first_above(running: Array, low: int, high: int, target: float) -> int:
    """Return the first index in low … high−1 whose running sum exceeds `target`, or else `high`."""
    while low < high:
        middle = (low + high) >> 1
        above = running[at(middle)] > target
        low = select(above, low, middle + 1)
        high = select(above, middle, high)
    return low


def alias_table(weights: Array) -> Array:
    """Build Walker's table for drawing i in proportion to weights[i]. Each word holds a threshold and an alias."""
    mass = weights / weights.max()
    mass *= len(mass) / mass.sum()
    table = scattered_zeros(len(mass), np.uint64)
    _fill_alias(mass, int(mass.argmax()), np.empty(len(mass), np.uint32), table)
    return table


@kernel
def _fill_alias(mass: Array, heaviest: int, stacks: Array, table: Array) -> None:
    """Fill the table by topping up each slot of mass below 1 from one of mass above 1."""
    light = 0
    heavy = len(mass)
    for i in range(len(mass)):
        table[i] = np.uint64(i if mass[i] > 0 else heaviest)
        if mass[i] < 1:
            stacks[light] = i
            light += 1
        else:
            heavy -= 1
            stacks[heavy] = i
    while light > 0 and heavy < len(mass):
        light -= 1
        small = stacks[light]
        large = stacks[heavy]
        table[small] = (np.uint64(mass[small] * 2.0**32) << _HALF) | at(large)
        mass[large] = (mass[large] + mass[small]) - 1
        if mass[large] < 1:
            heavy += 1
            stacks[light] = large
            light += 1
