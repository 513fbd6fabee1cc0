"""exp and log1p in plain arithmetic, for one float or for lanes: the C library's do not vectorise."""

import math

from netopt.compiled.jit import inline
from netopt.compiled.lanes import fma, if_above, two_to_low_bits

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471805599453
_LN2_LOW = 2.3190468138462996e-17
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(14))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(18))


@inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial by Horner's rule, on even and odd powers side by side, which halves the latency."""
    square = x * x
    count = len(coefficients)
    even = fma(coefficients[count - 2], square, coefficients[count - 4])
    odd = fma(coefficients[count - 1], square, coefficients[count - 3])
    for k in range(2, count // 2):
        even = fma(even, square, coefficients[count - 2 - 2 * k])
        odd = fma(odd, square, coefficients[count - 1 - 2 * k])
    return fma(odd, x, even)


@inline
def exp(x: float) -> float:
    """Return e^x to two units in the last place, with x held within ±600 so that nothing goes subnormal."""
    x = if_above(x, 600.0, 600.0, x)
    x = if_above(-600.0, x, -600.0, x)
    rounded = fma(x, _LOG2_E, _ROUNDER)
    k = rounded - _ROUNDER
    rest = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    return _polynomial(_EXP_SERIES, rest) * two_to_low_bits(rounded)


@inline
def softplus(x: float) -> float:
    """Return ln(1 + e^x), from ln(1 + u) = 2 atanh(u / (2 + u)) with u = e^-|x|."""
    u = exp(-abs(x))
    ratio = u / (2.0 + u)
    squared = if_above(ratio, 1e-30, ratio * ratio, 0.0)
    return fma(ratio, _polynomial(_ATANH_SERIES, squared), if_above(x, 0.0, x, 0.0))
