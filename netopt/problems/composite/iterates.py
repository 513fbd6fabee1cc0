"""What a token method hands over to be scored: the variables of one rank's nodes, and the point that they stand for.

The arrays are the method's own, not copies, so they follow its steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import at, inline
from netopt.problems.composite.blocks import Blocks, dot
from netopt.problems.composite.objective import Objective
from netopt.problems.composite.smooth import OwnFunction
from netopt.problems.penalties import soft


class PrimalIterate(NamedTuple):
    """The variables of a method whose nodes hold columns."""

    f: Objective  # the columns and the terms of this rank's variables
    own: OwnFunction | None  # the user's f
    steps: Array  # the step size of each variable on this rank, at which the proximal gradient is measured
    curvatures: Array  # the Lipschitz constant of each variable on any rank
    point: Callable[[Array], tuple[Array, Array]]  # from the token, this rank's part of the solution and its token


class DualIterate(NamedTuple):
    """The variables of a method whose nodes hold rows a_r, and whose token carries v = Σ c_r a_r."""

    rows: Blocks  # the rows of this rank
    targets: Array  # the target of each of those rows
    coefficients: Array  # c_r
    kappa: float  # the weight of the l1 term against the l2 term

    def point(self, token: Array) -> Array:
        """Return the solution w = soft(v, κ) that a token stands for."""
        return token - np.clip(token, -self.kappa, self.kappa) if self.kappa else token


Iterate = PrimalIterate | DualIterate


@inline
def prediction(rows: Blocks, r: int, token: Array, kappa: float) -> float:
    """Return a_r · w, for the w that the token of a dual method stands for."""
    if kappa == 0:
        return dot(rows, r, token)
    total = 0.0
    for k in range(rows.starts[at(r)], rows.starts[at(r + 1)]):
        total += rows.values[at(k)] * soft(token[rows.indices[at(k)]], kappa)
    return total
