"""The costs of the dual of a consensus or a projection.

With g_i(v) = ½ σ_i ‖v − c_i‖² on the set Q_i, node i's estimate u_i is the point of Q_i nearest to c_i + x_i / σ_i, and

    f_i(x_i) = ⟨x_i, u_i⟩ − g_i(u_i),      ∇f_i = u_i,      L_i = 1 / σ_i.

Source: Necoara, Nesterov and Glineur, section 5, which gives twice that L_i for a projection.

In the kernels, `x` is the place in the table at which a node's row begins, and `own` is that of its parameters.
"""

import math

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import inline
from netopt.problems.batches import PARAMETERS, Pointer
from netopt.problems.consensus.convex_sets import BALL, BOX, HALFSPACE, HYPERPLANE, Sets
from netopt.problems.costs import BuiltIn, Kernels

#: The columns of a row's parameters: σ, the set's kind and size, and the start of c. The set's two vectors follow c.
SIGMA, _KIND, _SIZE, CENTRE = range(4)


@inline
def _target(rows: Pointer, x: int, n: int, k: int) -> float:
    """Return coordinate k of the target c + x / σ, whose projection onto the node's set is the estimate."""
    return rows[x + n + PARAMETERS + CENTRE + k] + rows[x + k] / rows[x + n + PARAMETERS + SIGMA]


@inline
def _correction(rows: Pointer, x: int, n: int) -> float:
    """Return how far the target must move: as a share of the way to a ball's centre, or against a unit normal."""
    own = x + n + PARAMETERS
    total = 0.0
    kind = rows[own + _KIND]
    size = rows[own + _SIZE]
    first = own + CENTRE + n
    if kind == BALL:
        for k in range(n):
            total += (_target(rows, x, n, k) - rows[first + k]) ** 2
        return 1 - size / math.sqrt(total) if total > size * size else 0.0
    if kind >= HALFSPACE:
        for k in range(n):
            total += _target(rows, x, n, k) * rows[first + k]
        return total - size if kind == HYPERPLANE or total > size else 0.0
    return 0.0


@inline
def _estimate(rows: Pointer, x: int, n: int, k: int, correction: float) -> float:
    """Return coordinate k of the node's estimate u, given its `_correction`."""
    own = x + n + PARAMETERS
    target = _target(rows, x, n, k)
    kind = rows[own + _KIND]
    first = rows[own + CENTRE + n + k]
    if kind == BOX:
        return min(max(target, first), rows[own + CENTRE + 2 * n + k])
    direction = target - first if kind == BALL else first
    return target - correction * direction


def _value(rows: Pointer, width: int, n: int, nodes: Pointer, count: int, out: Pointer) -> int:
    for t in range(count):
        x = nodes[t] * width
        own = x + n + PARAMETERS
        correction = _correction(rows, x, n)
        total = 0.0
        for k in range(n):
            u = _estimate(rows, x, n, k, correction)
            total += rows[x + k] * u - 0.5 * rows[own + SIGMA] * (u - rows[own + CENTRE + k]) ** 2
        out[t] = total
    return 0


def _gradient(rows: Pointer, width: int, n: int, nodes: Pointer, count: int, out: Pointer) -> int:
    for t in range(count):
        x = nodes[t] * width
        correction = _correction(rows, x, n)
        for k in range(n):
            out[t * n + k] = _estimate(rows, x, n, k, correction)
    return 0


class Conjugates(BuiltIn):
    """The dual costs f_i of all nodes, which are the convex conjugates of the g_i. A consensus has no `sets`."""

    _kernels = Kernels(_value, _gradient)

    def __init__(self, sigma: Array, centres: Array, sets: Sets | None) -> None:
        self._sigma = sigma
        self._centres = centres.reshape(len(sigma), -1)
        self._sets = sets
        self._size = len(sigma)
        self.dimension = centres.shape[1] if centres.ndim == 2 else None

    def _parameters(self, nodes: Array) -> list[Array]:
        kinds, sizes, firsts, seconds = self._sets or Sets.spaces(self._size, self._centres.shape[1])
        heads = np.column_stack([self._sigma[nodes], kinds[nodes], sizes[nodes]])
        return [heads, self._centres[nodes], firsts[nodes], seconds[nodes]]

    def _lipschitz(self, nodes: Array) -> Array:
        return 1 / self._sigma[nodes]

    def _convexity(self, nodes: Array) -> Array | None:
        return None if self._sets else self._lipschitz(nodes)
