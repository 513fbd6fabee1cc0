"""exp and log1p in plain arithmetic, because a loop that calls the C library's does not vectorise."""

import math

from netopt.compiled.jit import inline
from netopt.compiled.native import bits_of, float_of, fma

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471805599453
_LN2_LOW = 2.3190468138462996e-17
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(14))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(18))


@inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule on the even and the odd powers side by side, which halves the latency."""
    square, count = x * x, len(coefficients)
    even, odd = coefficients[count - 2], coefficients[count - 1]
    for k in range(1, count // 2):
        even = fma(even, square, coefficients[count - 2 - 2 * k])
        odd = fma(odd, square, coefficients[count - 1 - 2 * k])
    return fma(odd, x, even)


@inline
def exp(x: float) -> float:
    """e^x to two units in the last place, with x held within ±600 so that nothing goes subnormal."""
    x = 600.0 if x > 600.0 else x
    x = -600.0 if x < -600.0 else x
    rounded = fma(x, _LOG2_E, _ROUNDER)
    k = rounded - _ROUNDER
    rest = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    return _polynomial(_EXP_SERIES, rest) * float_of((bits_of(rounded) + 1023) << 52)


@inline
def softplus(x: float) -> float:
    """ln(1 + e^x), from ln(1 + u) = 2 atanh(u / (2 + u)) with u = e^-|x|."""
    u = exp(-abs(x))
    ratio = u / (2.0 + u)
    squared = ratio * ratio if ratio > 1e-30 else 0.0
    return fma(ratio, _polynomial(_ATANH_SERIES, squared), x if x > 0.0 else 0.0)
