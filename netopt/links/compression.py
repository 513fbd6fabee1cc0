"""Compression of a message's numbers: keeping the largest, and shortening their mantissas."""

from typing import NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import inline, routine
from netopt.compiled.native import bits_of, float_of

_MANTISSA_BITS = 52
_SIGN_AND_EXPONENT_BITS = 12


class Compression(NamedTuple):
    """The settings `links.bits` and `links.top_k`. A 0 keeps all."""

    bits: int
    top_k: int


def bytes_of(compression: Compression, values: int, exact: int) -> int:
    """Return the size of a message that has so many values that may be compressed, and so many exact numbers.

    A value has a sign, an exponent and its mantissa, and its position too if only some are sent.
    """
    kept = min(compression.top_k or values, values)
    position_bits = (values - 1).bit_length() if kept < values else 0
    bits = kept * (_SIGN_AND_EXPONENT_BITS + (compression.bits or _MANTISSA_BITS) + position_bits)
    return 8 * exact + (bits + 7) // 8


@routine
def compress(compression: Compression, values: Array) -> None:
    """Keep the `top_k` largest values, the earlier of equals first, and round those to `bits` after the leading one."""
    if 0 < compression.top_k < len(values):
        least = _kth_largest_size(values, compression.top_k)
        ties_to_keep = compression.top_k
        for value in values:
            ties_to_keep -= bits_of(abs(value)) > least
        for k in range(len(values)):
            size = bits_of(abs(values[k]))
            ties_to_keep -= size == least
            if size < least or (size == least and ties_to_keep < 0):
                values[k] = 0.0
    if 0 < compression.bits < _MANTISSA_BITS:
        unit = 1 << (_MANTISSA_BITS - compression.bits)
        for k in range(len(values)):
            values[k] = float_of((bits_of(values[k]) + (unit >> 1)) & -unit)


@inline
def _kth_largest_size(values: Array, k: int) -> int:
    """Return the k-th largest absolute value as the bits of its float, which sort as the sizes do.

    The bits are found one by one, which needs no buffer.
    """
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
