"""The array type of the package, and two ways of handling large ones."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

_ROWS_AT_ONCE = 2**15
_CACHE_LINE, _HUGE_PAGE = 64, 2**21  # bytes


def pieces(count: int) -> list[slice]:
    """At least one. Work on millions of rows goes piece by piece, so that its temporaries stay small."""
    return [slice(first, min(first + _ROWS_AT_ONCE, count)) for first in range(0, count or 1, _ROWS_AT_ONCE)]


def scattered_zeros(count: int, dtype: DTypeLike) -> Array:
    """Zeros that kernels will visit at random. They begin on a cache line, and if they are many, on a huge page.

    NumPy asks Linux for huge pages for any block of two or more. Pages that are never touched cost nothing.
    """
    size = count * np.dtype(dtype).itemsize
    unit = _HUGE_PAGE if size >= _HUGE_PAGE // 4 else _CACHE_LINE
    block = np.zeros(max(size, unit) + unit, np.uint8)
    skip = -block.ctypes.data % unit
    return block[skip : skip + size].view(dtype)


def aligned_rows(count: int, width: int) -> Array:
    """Zeros in `count` rows of `width` floats, or of a cache line if that is more."""
    width = max(width, _CACHE_LINE // 8)
    return scattered_zeros(count * width, np.float64).reshape(count, width)
