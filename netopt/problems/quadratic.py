"""Quadratic costs, on scalars and on blocks.

A row's parameters are c, and then A's diagonal or all of A. `netopt.problems.batches` describes the arguments of the
kernels. In them, `x` and `c` are the places in the table at which a node's x and c begin.
"""

import numpy as np
from numpy.typing import ArrayLike

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.problems.batches import PARAMETERS, Pointer
from netopt.problems.costs import AddUp, BuiltIn, Kernels, Optimum, finite_array, require_drawable, require_positive
from netopt.theory.expected_step import one_thread

_MOST_ASYMMETRY = 1e-10  # the share of a matrix's largest entry by which rounding may have made it asymmetric
_LEAST_EIGENVALUE = 1e-14  # as a share of the largest, below which a matrix counts as singular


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
    """Return the optimum, at which x_i = c_i + w_i · price / a_i. The constraint fixes the price."""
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
    """Return the optimum, at which x_i = c_i + w_i A_i⁻¹ price. The constraint fixes the price."""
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
    """Draw the arguments of `Quadratic`: diagonals from [1, 10], and centres from [−10, 10]."""
    rng = np.random.default_rng(seed)
    shape = (nodes,) if dimension is None else (nodes, dimension)
    return {"a": rng.uniform(1, 10, shape), "c": rng.uniform(-10, 10, shape)}


class Quadratic(BuiltIn):
    """The costs f_i(x) = ½ (x − c_i)ᵀ A_i (x − c_i), on scalars or on blocks of n coordinates.

    Parameters
    ----------
    a : float or array_like
        The positive definite A_i: one number for all nodes, a number for each of shape (N,), diagonals of shape (N, n),
        or symmetric matrices of shape (N, n, n).
    c : array_like
        The minimiser of each cost, in the graph's order of nodes: of shape (N,) for scalars, or (N, n) for blocks.

    Attributes
    ----------
    a, c : numpy.ndarray
        The parameters, as arrays of floats.
    dimension : int or None
        The number n of coordinates in a block, or None for scalars.

    Raises
    ------
    InputError
        If a number is not finite, the shapes do not fit, or an A_i is not symmetric and positive definite.

    Examples
    --------
    The centres add up to 9, and x must add up to 0. With equal curvatures, each node ends 3 below its centre.

    >>> import networkx as nx
    >>> import netopt
    >>> cost = netopt.Quadratic(a=1, c=[1, 2, 6])
    >>> result = netopt.solve(nx.path_graph(3), netopt.Allocation(cost), stop=netopt.Stop(gap=1e-10))
    >>> result.x.round(3).tolist(), round(result.optimum, 6)
    ([-2.0, -1.0, 3.0], 13.5)
    """

    def __init__(self, a: ArrayLike, c: ArrayLike) -> None:
        self.a = finite_array("a", a)
        self.c = finite_array("c", c)
        if self.c.ndim not in (1, 2) or self.c.size == 0:
            raise InputError(f"c has the shape {self.c.shape}. Give it an entry for each node, as in np.zeros(N).")
        self._size = len(self.c)
        self.dimension = None if self.c.ndim == 1 else self.c.shape[1]
        matrices = (*self.c.shape, *self.c.shape[1:])
        shapes = dict.fromkeys([(self._size,), self.c.shape, matrices])  # for scalars, all three are the same
        if self.a.ndim and self.a.shape not in shapes:
            fitting = " or ".join(map(str, shapes))
            raise InputError(f"a has the shape {self.a.shape}, and c {self.c.shape}. Give a the shape {fitting}.")
        if self.a.ndim == 3:
            self.a, curvatures = _symmetric_definite(self.a)
            self._kernels = Kernels(_dense_value, _dense_gradient, _dense_optimum, _dense_best_x, separable=False)
        else:
            require_positive("a", self.a)
            curvatures = self.a if self.a.ndim == 2 else np.broadcast_to(self.a, self._size)[:, None]
            self._kernels = Kernels(_diagonal_value, _diagonal_gradient, _diagonal_optimum, _diagonal_best_x)
        self._least_curvature = curvatures.min(axis=1)
        self._largest_curvature = curvatures.max(axis=1)

    @classmethod
    def random(cls, nodes: int, dimension: int | None = None, seed: int = 0) -> "Quadratic":
        """Draw the costs that a config with this seed draws: diagonals uniformly from [1, 10], and c from [−10, 10].

        Parameters
        ----------
        nodes : int
            The number of nodes.
        dimension : int, optional
            The number of coordinates in a block. By default each x_i is a scalar.
        seed : int, default 0
            The seed of the draw.

        Returns
        -------
        Quadratic
            The costs.

        Raises
        ------
        InputError
            If `nodes` is not a whole number of 1 or more, or the costs would not fit in memory.

        Examples
        --------
        >>> import netopt
        >>> cost = netopt.Quadratic.random(5, dimension=2, seed=1)
        >>> cost.c.shape, bool(1 <= cost.a.min() <= cost.a.max() <= 10)
        ((5, 2), True)
        """
        require_drawable(nodes, 2 * (dimension or 1))
        return cls(**draw_parameters(nodes, dimension, seed))

    def _parameters(self, nodes: Array) -> list[Array]:
        n = self.dimension or 1
        if self.a.ndim < 2:
            a = np.broadcast_to(self._largest_curvature[nodes, None], (len(nodes), n))
        else:
            a = self.a[nodes].reshape(len(nodes), n ** (self.a.ndim - 1))
        return [self.c[nodes].reshape(len(nodes), n), a]

    def _lipschitz(self, nodes: Array) -> Array:
        return self._largest_curvature[nodes]

    def _convexity(self, nodes: Array) -> Array:
        return self._least_curvature[nodes]


def _symmetric_definite(matrices: Array) -> tuple[Array, Array]:
    """Return the matrices without the asymmetry that rounding left, and their eigenvalues.

    Refuse a matrix that is not symmetric and positive definite.
    """
    mirrored = matrices.transpose(0, 2, 1)
    asymmetric = abs(matrices - mirrored).max(axis=(1, 2)) > _MOST_ASYMMETRY * abs(matrices).max(axis=(1, 2))
    if asymmetric.any():
        raise InputError(f"a[{asymmetric.argmax()}] is not symmetric. Give (A + Aᵀ) / 2, which has the same cost.")
    symmetric = (matrices + mirrored) / 2
    with one_thread():
        eigenvalues = np.linalg.eigvalsh(symmetric)
    not_definite = eigenvalues[:, 0] <= _LEAST_EIGENVALUE * eigenvalues[:, -1]
    if not_definite.any():
        node = not_definite.argmax()
        raise InputError(
            f"a[{node}] has the eigenvalue {eigenvalues[node, 0]:.3g}, so the cost is not strictly convex. "
            "Give positive definite matrices."
        )
    return symmetric, eigenvalues
