"""Quadratic costs, on scalars and on blocks. A row's parameters are c and then a."""

import numpy as np
from numpy.typing import ArrayLike

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.problems.batches import PARAMETERS, Pointer
from netopt.problems.costs import AddUp, BuiltIn, Kernels, Optimum, finite_array, require_drawable, require_positive
from netopt.theory.expected_step import one_thread


def _diagonal_value(rows: Pointer, width: int, n: int, nodes: Pointer, count: int, out: Pointer) -> int:
    for t in range(count):
        x = nodes[t] * width
        c = x + n + PARAMETERS
        total = 0.0
        for k in range(n):
            offset = rows[x + k] - rows[c + k]
            total += rows[c + n + k] * (offset * offset)
        out[t] = 0.5 * total
    return 0


def _diagonal_gradient(rows: Pointer, width: int, n: int, nodes: Pointer, count: int, out: Pointer) -> int:
    for t in range(count):
        x = nodes[t] * width
        c = x + n + PARAMETERS
        for k in range(n):
            out[t * n + k] = rows[c + n + k] * (rows[x + k] - rows[c + k])
    return 0


def _diagonal_optimum(parameters: Array, weights: Array, total: Array, add_up: AddUp) -> Optimum:
    """x_i = c_i + w_i · price / a_i, and the constraint fixes the price."""
    n = len(total)
    w = weights[:, None]
    shortfall = total - add_up(w * parameters[:, :n])
    price = shortfall / add_up(w**2 / parameters[:, n : 2 * n])
    return Optimum(0.5 * float((price * shortfall).sum()), price)


def _diagonal_best_x(parameters: Array, weights: Array, price: Array) -> Array:
    n = len(price)
    return parameters[:, :n] + weights[:, None] * price / parameters[:, n : 2 * n]


def _dense_value(rows: Pointer, width: int, n: int, nodes: Pointer, count: int, out: Pointer) -> int:
    for t in range(count):
        x = nodes[t] * width
        c = x + n + PARAMETERS
        total = 0.0
        for j in range(n):
            product = 0.0
            for k in range(n):
                product += rows[c + n + j * n + k] * (rows[x + k] - rows[c + k])
            total += product * (rows[x + j] - rows[c + j])
        out[t] = 0.5 * total
    return 0


def _dense_gradient(rows: Pointer, width: int, n: int, nodes: Pointer, count: int, out: Pointer) -> int:
    for t in range(count):
        x = nodes[t] * width
        c = x + n + PARAMETERS
        for k in range(n):
            out[t * n + k] = 0.0
        for j in range(n):  # the matrix is symmetric, so its rows serve as columns
            offset = rows[x + j] - rows[c + j]
            for k in range(n):
                out[t * n + k] += rows[c + n + j * n + k] * offset
    return 0


@one_thread()
def _dense_optimum(parameters: Array, weights: Array, total: Array, add_up: AddUp) -> Optimum:
    """x_i = c_i + w_i A_i⁻¹ price."""
    n = len(total)
    w = weights[:, None]
    inverses = np.linalg.inv(parameters[:, n : n + n * n].reshape(-1, n, n)).reshape(-1, n * n)
    shortfall = total - add_up(w * parameters[:, :n])
    price = np.linalg.solve(add_up(w**2 * inverses).reshape(n, n), shortfall)
    return Optimum(0.5 * float((price * shortfall).sum()), price)


@one_thread()
def _dense_best_x(parameters: Array, weights: Array, price: Array) -> Array:
    n = len(price)
    matrices = parameters[:, n : n + n * n].reshape(-1, n, n)
    return parameters[:, :n] + np.linalg.solve(matrices, (weights[:, None] * price)[:, :, None])[:, :, 0]


def draw_parameters(nodes: int, dimension: int | None, seed: int | None) -> dict[str, Array]:
    rng = np.random.default_rng(seed)
    shape = (nodes,) if dimension is None else (nodes, dimension)
    return {"a": rng.uniform(1, 10, shape), "c": rng.uniform(-10, 10, shape)}


class Quadratic(BuiltIn):
    """f_i(x) = ½ (x − c_i)ᵀ A_i (x − c_i).

    `c` has the shape (N,) for scalars, or (N, n) for blocks. `a` gives the positive definite A_i: one number
    for all nodes, a number for each (N,), diagonals (N, n), or symmetric matrices (N, n, n).
    """

    def __init__(self, a: ArrayLike, c: ArrayLike) -> None:
        self.a = finite_array("a", a)
        self.c = finite_array("c", c)
        if self.c.ndim not in (1, 2) or self.c.size == 0:
            raise InputError(f"c has the shape {self.c.shape}. Give it an entry for each node, as in np.zeros(N).")
        self._size = len(self.c)
        self.dimension = None if self.c.ndim == 1 else self.c.shape[1]
        shapes = dict.fromkeys([(), (self._size,), self.c.shape, (*self.c.shape, *self.c.shape[1:])])
        if self.a.shape not in shapes:
            fitting = " or ".join(map(str, list(shapes)[1:]))
            raise InputError(f"a has the shape {self.a.shape}, and c {self.c.shape}. Give a the shape {fitting}.")
        if self.a.ndim == 3:
            self.a, curvatures = _symmetric_definite(self.a)
            self._kernels = Kernels(_dense_value, _dense_gradient, _dense_optimum, _dense_best_x, separable=False)
        else:
            require_positive("a", self.a)
            curvatures = self.a if self.a.ndim == 2 else np.broadcast_to(self.a, self._size)[:, None]
            self._kernels = Kernels(_diagonal_value, _diagonal_gradient, _diagonal_optimum, _diagonal_best_x)
        self._least = curvatures.min(axis=1)
        self._largest = curvatures.max(axis=1)

    @classmethod
    def random(cls, nodes: int, dimension: int | None = None, seed: int = 0) -> "Quadratic":
        """The instance that a config with this seed draws: diagonals in [1, 10], and c in [−10, 10]."""
        require_drawable(nodes, 2 * (dimension or 1))
        return cls(**draw_parameters(nodes, dimension, seed))

    def _parameters(self, nodes: Array) -> list[Array]:
        n = self.dimension or 1
        if self.a.ndim < 2:
            a = np.broadcast_to(self._largest[nodes, None], (len(nodes), n))
        else:
            a = self.a[nodes].reshape(len(nodes), n ** (self.a.ndim - 1))
        return [self.c[nodes].reshape(len(nodes), n), a]

    def _lipschitz(self, nodes: Array) -> Array:
        return self._largest[nodes]

    def _convexity(self, nodes: Array) -> Array:
        return self._least[nodes]


def _symmetric_definite(matrices: Array) -> tuple[Array, Array]:
    """The matrices with rounding's asymmetry removed, and their eigenvalues."""
    mirrored = matrices.transpose(0, 2, 1)
    lopsided = abs(matrices - mirrored).max(axis=(1, 2)) > 1e-10 * abs(matrices).max(axis=(1, 2))
    if lopsided.any():
        raise InputError(f"a[{lopsided.argmax()}] is not symmetric. Give (A + Aᵀ) / 2, which has the same cost.")
    symmetric = (matrices + mirrored) / 2
    with one_thread():
        eigenvalues = np.linalg.eigvalsh(symmetric)
    flat = eigenvalues[:, 0] <= 1e-14 * eigenvalues[:, -1]
    if flat.any():
        raise InputError(
            f"a[{flat.argmax()}] has the eigenvalue {eigenvalues[flat.argmax(), 0]:.3g}, so the cost is not "
            "strictly convex. Give positive definite matrices."
        )
    return symmetric, eigenvalues
