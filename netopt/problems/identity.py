"""A short name for what a run minimises, by which tables tell runs that solved different problems.

It does not depend on the method, the graph, or how the data are split. It leaves out the costs of an allocation, which
may be the user's code: the optimum and the first objective tell those apart.
"""

import zlib
from typing import Any

import numpy as np


def identity_of(kind: str, *parts: Any) -> str:
    """Return the kind of problem, and a digest of the numbers and arrays that define it.

    The digest is of each part's least, mean and largest number, so it is the same for the numbers in any order.
    """
    with np.errstate(all="ignore"):
        arrays = [np.asarray(part, float) for part in parts if np.size(part)]
        figures = [f"{array.min()} {array.mean():.8g} {array.max()}" for array in arrays]
    digest = zlib.crc32(" ".join(figures).encode())
    return f"{kind} {digest:08x}"
