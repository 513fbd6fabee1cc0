"""What the ranks report for a row of the trace."""

import numpy as np

from netopt.arrays import Array
from netopt.compiled import exact
from netopt.engine.world import World


class Sums:
    """Exact sums over the nodes of all ranks. They travel to rank 0 in one array with the count of messages."""

    def __init__(self, world: World, count: int) -> None:
        self._world, self._integers = world, np.zeros(count * exact.LIMBS + 1, np.int64)
        self.limbs = self._integers[:-1].reshape(count, exact.LIMBS)

    def add(self, terms: Array) -> "Sums":
        """A row of terms for each sum. They are used up."""
        exact.add_rows(terms, self.limbs)
        return self

    def report(self, edge_messages: int, maxima: Array) -> tuple[list[float], int] | None:
        """Collective. Rank 0 gets the sums and all ranks' messages, and is left with the largest of their `maxima`."""
        self._integers[-1] = edge_messages
        self._world.report(self._integers, maxima)
        return None if self._world.rank else (exact.rounded(self.limbs).tolist(), int(self._integers[-1]))
