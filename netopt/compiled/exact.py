"""Sums without rounding, so that they do not depend on how the terms are divided among the ranks.

A sum is a row of integer limbs on a fixed binary grid: limb k counts units of 2^(32 k - 1074). Limbs
of different ranks simply add. They hold 2^31 terms without a carry.
"""

import math

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import at, inline, kernel, signed
from netopt.compiled.native import bits_of, float_of

_BITS = 32
_OVERFLOWS = 66  # this last limb counts the terms that are not finite, or beyond 1e288
LIMBS = _OVERFLOWS + 1
CHUNK = 512
#: The share of a sum that the rounding of its terms may account for.
ROUNDING = 16 * 2.0**-52

_MAGNITUDE = 2**63 - 1
_LARGEST = (1023 + 957) << 52


@inline
def add_chunk(terms: Array, limbs: Array) -> float:
    """Add `terms` to a sum, and return the largest of their absolute values. `terms` is overwritten."""
    top = 0
    for i in range(len(terms)):
        top = max(top, bits_of(terms[at(i)]) & _MAGNITUDE)
    if top >= _LARGEST:
        limbs[_OVERFLOWS] += 1
        return math.inf
    largest = float_of(top)
    limb = LIMBS
    while top:
        limb = min(limb - 1, ((top >> 52) + 51) // _BITS)
        rounder = float_of(((_BITS * limb + 1) << 52) | (1 << 51))  # its last place is the limb's unit
        units = 0
        top = 0
        for i in range(len(terms)):
            shifted = terms[at(i)] + rounder
            units += bits_of(shifted) - bits_of(rounder)
            terms[at(i)] -= shifted - rounder
            top = max(top, bits_of(terms[at(i)]) & _MAGNITUDE)
        limbs[limb] += units
    return largest


def column_sums(terms: Array) -> Array:
    """Return the limbs of each column's sum."""
    limbs = np.zeros((terms.shape[1], LIMBS), np.int64)
    add_rows(np.array(terms.T, np.float64, order="C"), limbs)
    return limbs


@kernel
def add_rows(terms: Array, limbs: Array) -> None:
    """Add each row of `terms` to its sum. `terms` is overwritten."""
    for k in range(len(terms)):
        for first in range(0, terms.shape[1], CHUNK):
            add_chunk(terms[k][first : first + CHUNK], limbs[k])


def rounded(limbs: Array) -> Array:
    """Return the float nearest to each sum, or NaN where a term was not finite. `limbs` is overwritten."""
    sums = np.empty(len(limbs))
    _round_all(limbs, sums)
    return sums


@kernel
def _round_all(limbs: Array, sums: Array) -> None:
    for k in range(len(limbs)):
        sums[k] = math.nan if limbs[k, _OVERFLOWS] else _round(limbs[k][:_OVERFLOWS])


@inline
def _carry(limbs: Array, sign: int) -> int:
    """Multiply by `sign` and bring each limb into [0, 2^32). Return the carry out of the last."""
    carry = 0
    for k in range(len(limbs)):
        total = sign * limbs[k] + carry
        limbs[k] = total & (2**_BITS - 1)
        carry = total >> _BITS
    return carry


@inline
def _round(limbs: Array) -> float:
    """Return the float nearest to one sum."""
    negative = _carry(limbs, signed(1)) < 0
    if negative:
        _carry(limbs, signed(-1))
    leading = 0  # the first 62 bits
    place = 0  # of the last of them
    lost = 0  # not 0 if any bits follow
    for k in range(len(limbs) - 1, -1, -1):
        free_bits = 0 if leading >> 61 else _BITS
        while leading >> (62 - free_bits):
            free_bits -= 1
        if free_bits:
            leading = (leading << free_bits) | (limbs[k] >> (_BITS - free_bits))
            place = _BITS * (k + 1) - free_bits
        lost |= limbs[k] & ((1 << (_BITS - free_bits)) - 1)
    magnitude = math.ldexp(float(leading | (1 if lost else 0)), place - 1074)
    return -magnitude if negative else magnitude
