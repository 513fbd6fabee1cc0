"""How a step on a path keeps the problem's constraint, when links distort its messages.

Noise and compression give each member another price, so the moves that they want do not cancel. The reply therefore
carries a transfer: what the members before have moved, which the others must make up for.
"""

from typing import Any, NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import by_class
from netopt.links.distortion import shorten
from netopt.problems.batches import WEIGHT


@by_class
def balance(constraint: Any, distortion: Any, row: Array, old_x: Array, transfer: Array, is_last: bool) -> None:
    """Correct a member's move, so that the moves of the step together keep the constraint.

    `row` holds the x that the member wants, and `transfer` is updated for the next member. `old_x` is overwritten.
    """
    constraint.balance(distortion, row, old_x, transfer, is_last)


class WeightedSum(NamedTuple):
    """The constraint that Σ weight_i · x_i stays as it is: an allocation's total, or the mean in gossip."""

    unused: int = 0  # Numba needs a field

    def balance(self, distortion: Any, row: Array, old_x: Array, transfer: Array, is_last: bool) -> None:
        """Add the wanted move to the transfer, and move by what compression leaves of it.

        The last member of the path makes up for the whole transfer.
        """
        dimension = len(old_x)
        weight = row[dimension + WEIGHT]
        passed_on = old_x  # its memory is reused, as kernels allocate nothing
        for k in range(dimension):
            move = row[k] - old_x[k]
            row[k] = old_x[k]
            passed_on[k] = 0.0 if is_last else transfer[k] + weight * move
        shorten(distortion, passed_on)
        for k in range(dimension):
            row[k] += (passed_on[k] - transfer[k]) / weight
            transfer[k] = passed_on[k]
