"""The sums and counts that the ranks reduce to rank 0 for a row of the trace."""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled import exact
from netopt.mpi.world import World


class Counts(NamedTuple):
    """The method's work since the start or the last resume, on one rank or on all."""

    edge_messages: int = 0
    gradients: int = 0


class Sums:
    """`count` exact sums over the nodes of all ranks.

    Each is held as a row of integers in `limbs`. They are sent to rank 0 in one array with the `Counts`.
    """

    def __init__(self, world: World, count: int) -> None:
        self._world = world
        self._integers = np.zeros(count * exact.LIMBS + len(Counts._fields), np.int64)
        self.limbs = self._integers[: count * exact.LIMBS].reshape(count, exact.LIMBS)
        self._counts = self._integers[count * exact.LIMBS :]

    def add(self, terms: Array) -> "Sums":
        """Add a row of `terms` to each sum, and return these sums. `terms` is overwritten."""
        exact.add_rows(terms, self.limbs)
        return self

    def report(self, counts: Counts, maxima: Array) -> tuple[list[float], Counts] | None:
        """Return the sums and the counts of all ranks on rank 0, and None on the others.

        The call is collective. It also leaves the largest of the ranks' `maxima` in rank 0's array.
        """
        self._counts[0] = counts.edge_messages
        self._counts[1] = counts.gradients
        self._world.report(self._integers, maxima)
        if self._world.rank != 0:
            return None
        return exact.rounded(self.limbs).tolist(), Counts(*self._counts.tolist())
