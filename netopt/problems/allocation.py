"""The allocation problem: private costs, tied by one linear constraint."""

import numpy as np
from numpy.typing import ArrayLike

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.problems.costs import BuiltIn, Cost, block_shape, finite_array

_METHODS = ("value(nodes, x)", "gradient(nodes, x)", "lipschitz(nodes)")


class Allocation:
    """Minimise Σ f_i(x_i) subject to Σ weights_i · x_i = total.

    `total` is a number, or one for each coordinate of a block. `weights` default to 1; a node of weight 0
    is outside the constraint and minimises its own cost. `start` must meet the constraint. By default
    each node in the constraint starts with an equal part of the total, and the others at 0.
    """

    def __init__(
        self,
        cost: BuiltIn | Cost,
        *,
        total: ArrayLike = 0.0,
        weights: ArrayLike | None = None,
        start: ArrayLike | None = None,
    ) -> None:
        self.cost = cost
        self._shape = block_shape(cost, () if isinstance(cost, BuiltIn) else _METHODS)
        self.total = finite_array("total", total)
        self.weights = None if weights is None else finite_array("weights", weights)
        self.start = None if start is None else finite_array("start", start)
        if self.total.shape not in ((), self._shape):
            wanted = f"one number, or {self._shape[0]}" if self._shape else "one number"
            raise InputError(f"total has the shape {self.total.shape}, unlike x_i. Give {wanted}.")
        if self.weights is not None and not self.weights.any():
            raise InputError("All weights are 0, which leaves no constraint. Give some node a weight.")

    def _check_against(self, nodes: int) -> None:
        if isinstance(self.cost, BuiltIn) and self.cost._size != nodes:
            raise InputError(
                f"The costs are for {self.cost._size:,} nodes, but the graph has {nodes:,}. "
                "Give one for each node, in the graph's order."
            )
        for name, values, shape in (("weights", self.weights, ()), ("start", self.start, self._shape)):
            if values is not None and values.shape != (nodes, *shape):
                raise InputError(
                    f"{name} has the shape {values.shape}. Give it {(nodes, *shape)}: one entry for each node."
                )
        if self.start is not None:
            terms = self._weights_of(np.arange(nodes))[:, None] * self.start.reshape(nodes, -1)
            excess = terms.sum(axis=0) - self.total
            if (abs(excess) > 1e-10 * np.maximum(1, abs(terms).sum(axis=0))).any():
                raise InputError(
                    f"start misses the total by {abs(excess).max():.6g}, and steps never change the sum. "
                    "Correct start or total, or leave start out."
                )

    def _notes(self) -> list[str]:
        sizes = np.ones(1) if self.weights is None else abs(self.weights[self.weights != 0])
        if self.start is not None or not self.total.any() or sizes.min() > 0.01 * np.median(sizes):
            return []
        return [
            "A node of very small weight starts far out, since each starts with an equal part of the total. The gap is "
            "relative to that start, so ask for a smaller one, or give a better start."
        ]

    def _weights_of(self, nodes: Array) -> Array:
        return np.ones(len(nodes)) if self.weights is None else self.weights[nodes]

    def _start_of(self, nodes: Array, all_nodes: int) -> Array:
        if self.start is not None:
            return self.start.reshape(all_nodes, -1)[nodes]
        weights = self._weights_of(nodes)[:, None]
        sharing = all_nodes if self.weights is None else np.count_nonzero(self.weights)
        return self.total / sharing / np.where(weights == 0, np.inf, weights) + 0.0  # no negative zeros
