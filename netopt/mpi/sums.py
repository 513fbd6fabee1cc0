"""What the ranks report for a row of the trace."""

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
    """Exact sums over the nodes of all ranks. They travel to rank 0 in one array with the counts."""

    def __init__(self, world: World, count: int) -> None:
        self._world = world
        self._integers = np.zeros(count * exact.LIMBS + len(Counts._fields), np.int64)
        self.limbs = self._integers[: count * exact.LIMBS].reshape(count, exact.LIMBS)
        self._counts = self._integers[count * exact.LIMBS :]

    def add(self, terms: Array) -> "Sums":
        """A row of terms for each sum. They are used up."""
        exact.add_rows(terms, self.limbs)
        return self

    def report(self, counts: Counts, maxima: Array) -> tuple[list[float], Counts] | None:
        """Collective. Rank 0 gets the sums and all ranks' counts, and is left with the largest of their `maxima`."""
        self._counts[0], self._counts[1] = counts
        self._world.report(self._integers, maxima)
        return None if self._world.rank else (exact.rounded(self.limbs).tolist(), Counts(*self._counts.tolist()))
