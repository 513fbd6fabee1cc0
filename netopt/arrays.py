"""The array type of the package, and ways of handling large ones."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
#: One of SciPy's sparse arrays. SciPy is imported only where it is needed.
Sparse = Any
#: One rank's part of a checkpoint. For each array: the places of this rank's rows in the whole, and the rows.
SavedArrays = dict[str, tuple[Array, Array]]

_NUMBERS_AT_ONCE = 2**15
_CACHE_LINE = 64  # bytes
_HUGE_PAGE = 2**21


def pieces(count: int, width: int = 1) -> list[slice]:
    """Cut `count` rows of `width` numbers into at least one slice, so that the temporaries of each stay small."""
    rows = max(_NUMBERS_AT_ONCE // width, 1)
    return [slice(first, min(first + rows, count)) for first in range(0, count or 1, rows)]


def scattered_zeros(count: int, dtype: DTypeLike) -> Array:
    """Return zeros for kernels to visit at random.

    If they are many they lie on huge pages, which are quicker to look up. NumPy asks Linux for huge pages for any
    block of two or more.
    """
    size = count * np.dtype(dtype).itemsize
    return _aligned_bytes(size, _HUGE_PAGE if size >= _HUGE_PAGE // 4 else _CACHE_LINE).view(dtype)


def aligned_rows(count: int, width: int) -> Array:
    """Return zeros in `count` rows of at least `width` floats, each touching as few cache lines as it can."""
    row = max(8 * width, _CACHE_LINE)
    return _aligned_bytes(count * row, _CACHE_LINE).view(np.float64).reshape(count, row // 8)


def _aligned_bytes(size: int, unit: int) -> Array:
    block = np.zeros(max(size, unit) + unit, np.uint8)
    skip = -block.ctypes.data % unit
    return block[skip : skip + size]
