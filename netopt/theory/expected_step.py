"""G_τ, the matrix of RCD's mean step, and the constants that come from it.

For a positive vector s let w = 1/s and M(s) = diag(w) − w wᵀ / Σw. A step on the set S is −G_S ∇f, where G_S is
M(L) on S and zero elsewhere, and G_τ = Σ p_S G_S. That is a graph Laplacian, and the largest t with G_τ ⪰ t M(s) is
the second smallest eigenvalue of diag(√s) G_τ diag(√s). It is λ₂ for s = 1, and σ_G for s = σ.
Source: Necoara, Nesterov and Glineur, (6) and (11).
"""

import contextlib
import functools
import math
import warnings
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from netopt.arrays import Array
from netopt.sampling.listed_paths import PathList
from netopt.theory.bounds import Unknown

_DENSE = 500
_MOST_INVERTED = 3000
_MOST_FILL = 2e9  # operations of a banded factorisation
_PATHS_AT_ONCE = 2**14


class ExpectedStep(Protocol):
    exact: bool  # or else the matrix is below G_τ, and `second` is a lower bound

    def second(self, scale: Array | None = None) -> float:
        """The largest t with G_τ ⪰ t M(scale)."""

    def largest(self) -> float:
        """At least the largest eigenvalue of G_τ."""

    def spread(self) -> float:
        """An ω with G_S ⪯ ω G_τ for every set that may be drawn."""


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """BLAS rounds differently on several threads, and a rank on its own may have several."""
    import scipy.linalg  # noqa: F401  (only libraries that are loaded can be limited)

    with _controller().limit(limits=1):
        yield


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def set_factors(lipschitz: Array) -> Array:
    """For each row of τ constants, τ − 1 vectors whose outer products add up to M of that row."""
    w = 1 / lipschitz
    tau = lipschitz.shape[1]
    sums = w.cumsum(axis=1)
    vectors = np.eye(tau)[1:] - np.tri(tau - 1, tau) * w[:, None, :] / sums[:, :-1, None]
    return vectors * np.sqrt(w[:, 1:] * sums[:, :-1] / sums[:, 1:])[:, :, None]


class ListedStep:
    """G_τ from a list of the paths."""

    exact = True

    def __init__(self, listed: PathList, lipschitz: Array) -> None:
        from scipy.sparse import csr_array, diags_array

        paths, chances = self._listed = PathList(listed.paths, listed.chances / listed.chances.sum())
        self._lipschitz = lipschitz
        w = 1 / lipschitz[paths]
        entries = w * np.sqrt(chances / w.sum(axis=1))[:, None]
        starts = np.arange(0, paths.size + 1, paths.shape[1])
        factor = csr_array((entries.ravel(), paths.ravel(), starts), shape=(len(paths), len(lipschitz)))
        links = (factor.T @ factor).tocsr()
        links.setdiag(0)
        self.matrix = (diags_array(links.sum(axis=1)) - links).tocsr()

    def second(self, scale: Array | None = None) -> float:
        root = np.ones(len(self._lipschitz)) if scale is None else np.sqrt(scale)
        matrix = (self.matrix * root * root[:, None]).tocsr()
        with one_thread():
            found = np.linalg.eigvalsh(matrix.toarray())[1] if len(root) <= _DENSE else _sparse_second(matrix, 1 / root)
        if not found > 1e-13 * matrix.diagonal().max():
            raise Unknown("the second eigenvalue of G_τ is lost in rounding")
        return float(found)

    def largest(self) -> float:
        if len(self._lipschitz) > _DENSE:
            return 2 * float(self.matrix.diagonal().max())
        with one_thread():
            return float(np.linalg.eigvalsh(self.matrix.toarray())[-1])

    def spread(self) -> float:
        (paths, chances) = self._listed.merged()
        nodes = len(self._lipschitz)
        safe = 1 / float(chances.min())
        if nodes > _MOST_INVERTED:
            return safe
        most = 0.0
        with one_thread():
            inverse = np.linalg.inv(self.matrix.toarray() + np.median(self.matrix.diagonal()) / nodes)
            for some in np.array_split(paths, len(paths) // _PATHS_AT_ONCE + 1):
                factors = set_factors(self._lipschitz[some])
                blocks = factors @ inverse[some[:, :, None], some[:, None, :]] @ factors.transpose(0, 2, 1)
                most = max(most, float(np.linalg.eigvalsh(blocks).max()))
        return min(most, safe)


def _sparse_second(matrix: Any, null: Array) -> float:
    """By LOBPCG. A graph that is costly to factorise is well connected, and there the diagonal preconditions well."""
    from scipy.sparse import csgraph, diags_array
    from scipy.sparse.linalg import lobpcg, splu

    nodes = len(null)
    diagonal = matrix.diagonal()
    order = csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    banded = matrix[order][:, order]
    widths = np.arange(nodes) - np.minimum.reduceat(banded.indices, banded.indptr[:-1])
    precondition: Any = diags_array(1 / diagonal)
    if (widths.astype(float) ** 2).sum() <= _MOST_FILL:
        lifted = (matrix + diags_array(1e-12 * diagonal)).tocsc()
        precondition = splu(lifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
    vectors = np.random.default_rng(0).standard_normal((nodes, 3))
    value = diagonal.min()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a tolerance not reached, which is tested here
        for trial in range(15):
            values, vectors = lobpcg(
                matrix, vectors, M=precondition, Y=null[:, None], tol=1e-7 * value, maxiter=20, largest=False
            )
            value = values.min()
            vector = vectors[:, values.argmin()]
            residual = np.linalg.norm(matrix @ vector - value * vector)
            if residual <= 1e-5 * value:
                return value
            if trial >= 4 and residual <= 1e-2 * value:  # the lowest eigenvalues lie close together
                return value - residual
    raise Unknown("the second eigenvalue of G_τ did not settle")


class FactoredStep:
    """G_τ of a complete graph, in which the link between nodes i and j is the product of rows i and j of `factor`."""

    def __init__(self, factor: Array, lipschitz: Array, exact: bool = True) -> None:
        self._factor = factor
        self._lipschitz = lipschitz
        self.exact = exact
        self._diagonal = np.einsum("ik,k->i", factor, factor.sum(axis=0))

    @classmethod
    def multiple(cls, times: float, scale: Array, lipschitz: Array) -> "FactoredStep":
        """`times` M(scale)."""
        return cls((math.sqrt(times / (1 / scale).sum()) / scale)[:, None], lipschitz)

    @classmethod
    def uniform(cls, tau: int, lipschitz: Array) -> "FactoredStep":
        """For τ > 2, the other members' 1/L are replaced by their mean. By Jensen's inequality that weakens each link.

        The links are then a Cauchy matrix, whose pivoted Cholesky factor has a formula and a few dozen columns.
        """
        w = 1 / lipschitz
        nodes = len(lipschitz)
        others = (tau - 2) / max(nodes - 2, 1)
        points = w * (1 - others) + others * w.sum() / 2
        rest = np.ones(nodes)
        columns = []
        while abs(rest[pivot := abs(rest).argmax()]) > 1e-7:
            columns.append(rest * math.sqrt(2 * points[pivot]) / (points + points[pivot]))
            rest = rest * (points - points[pivot]) / (points + points[pivot])
        share = math.sqrt(tau * (tau - 1) / (nodes * (nodes - 1)))
        return cls(np.column_stack(columns) * (share * w)[:, None], lipschitz, exact=tau in (2, nodes))

    def second(self, scale: Array | None = None) -> float:
        """By bisection. The eigenvalues below t are counted from the inertia of a matrix of the factor's rank."""
        scale = np.ones(len(self._diagonal)) if scale is None else scale
        diagonal = self._diagonal * scale
        factor = self._factor * np.sqrt(scale)[:, None]
        least, high = np.partition(diagonal, 1)[:2]
        rank_one = factor.shape[1] == 1
        low = least if rank_one else 0.0
        squares = factor[:, 0] ** 2
        with contextlib.nullcontext() if rank_one else one_thread():
            while high - low > 1e-11 * high:
                t = (low + high) / 2
                if t == least:  # a pole of what follows
                    t *= 1 + 1e-15
                if rank_one:
                    below = int((squares / (diagonal - t)).sum() > 1)
                else:
                    below = int((np.linalg.eigvalsh(factor.T @ (factor / (diagonal - t)[:, None])) > 1).sum())
                low, high = (low, t) if below + (least < t) >= 2 else (t, high)
        return float(low)

    def largest(self) -> float:
        return float(self._diagonal.max())

    def spread(self) -> float:
        return 1 / self.second(self._lipschitz)  # since G_S ⪯ M(L)
