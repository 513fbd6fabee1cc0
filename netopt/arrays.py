"""The array type of the package, and an allocation that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_CACHE_LINE = 8  # in floats


def aligned_rows(count: int, width: int) -> Array:
    """Zeros in `count` rows of at least `width` floats, each touching as few cache lines as it can."""
    if width < _CACHE_LINE:
        width = _CACHE_LINE
    block = np.zeros(count * width + _CACHE_LINE)
    skip = -(block.ctypes.data // block.itemsize) % _CACHE_LINE
    return block[skip : skip + count * width].reshape(count, width)
