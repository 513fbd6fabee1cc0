"""The semidefinite programs that design RCD's probabilities: Necoara, Nesterov and Glineur's (17), (21) and (22).

(21) and (22) are one program, the largest t with G_τ ⪰ t M(s), for s = 1 and s = σ:

    minimise Σ q_S  subject to  q ≥ 0  and  Σ q_S G_S ⪰ M(s);      p = q / Σq,  t = 1 / Σq.

Any Y ⪰ 0 certifies t ≤ max_S ⟨G_S, Y⟩ / ⟨M(s), Y⟩. The printed (22) has diag(1/σ) for M(σ), and the printed (17)
fixes a free multiplier. Both give worse probabilities than the forms here.
"""

import contextlib
import warnings
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.sampling.listed_paths import PathList
from netopt.theory.bounds import Unknown
from netopt.theory.expected_step import ListedStep, one_thread, set_factors

#: Clarabel's memory grows as N⁴. The primal-dual method's grows as the square of its rows, τ − 1 for each set.
_MOST_FOR_RADIUS, _MOST_FOR_CLARABEL, _MOST_SETS = 40, 80, 50_000
_MOST_FOR_PRIMAL_DUAL = 1000
_MOST_ROWS = 3000
_TOLERANCE = 1e-4
_MOST_ITERATIONS = 200


class Solution(NamedTuple):
    listed: PathList
    solver: str
    value: float  # at least the best t, or the bound on ℛ² that these probabilities have


def require_few_nodes(nodes: int, of_radius: bool) -> None:
    if nodes > (most := _MOST_FOR_RADIUS if of_radius else _MOST_FOR_PRIMAL_DUAL):
        raise Unknown(f"its program is solved for up to {most:,} nodes, and there are {nodes:,}")


def _require_few_sets(sets: Array, most: int) -> None:
    if len(sets) > most:
        raise Unknown(
            f"at this size its program is solved for up to {most:,} sets of nodes, and there are {len(sets):,}"
        )


def best_rate(sets: Array, lipschitz: Array, scale: Array) -> Solution:
    nodes = len(lipschitz)
    most_sets = _MOST_ROWS // (sets.shape[1] - 1)
    small = nodes <= _MOST_FOR_RADIUS or (nodes <= _MOST_FOR_CLARABEL and len(sets) > most_sets)
    _require_few_sets(sets, _MOST_SETS if small else most_sets)
    # In the variables x / √s, M(s) is a projection. Deleting one node removes the null vector that both sides share.
    unit = _uniform_rate(sets, lipschitz, scale)
    null = np.sqrt(1 / scale / (1 / scale).sum())
    kept = np.delete(np.arange(nodes), null.argmax())
    factors = (_stacked_factors(sets, lipschitz) * np.sqrt(scale / unit)).tocsr()[:, kept]
    target = np.eye(nodes - 1) - np.outer(null[kept], null[kept])
    with one_thread():
        q, dual = (_by_clarabel if small else primal_dual)(factors, target, len(sets))
        ceiling = unit * _pulls(factors, dual, len(sets)).max() / (target * dual).sum()
    return Solution(_positive(sets, q), "Clarabel" if small else "primal-dual", float(ceiling))


def least_radius(sets: Array, lipschitz: Array, radii: Array) -> Solution:
    """(17): the least Σ ν_i R_i² with diag(ν) above the inverse of G_τ, on the vectors that sum to zero."""
    nodes = len(lipschitz)
    _require_few_sets(sets, _MOST_SETS)
    import cvxpy as cp
    from scipy.linalg import eigh, null_space

    unit = _uniform_rate(sets, lipschitz)
    with one_thread():
        basis = null_space(np.ones((1, nodes)))
        identity = np.eye(nodes - 1)
        p = cp.Variable(len(sets), nonneg=True)
        nu = cp.Variable(nodes, nonneg=True)
        step = cp.Variable((nodes, nodes), symmetric=True)
        mixture = _mixture(_stacked_factors(sets, lipschitz) / np.sqrt(unit), p)
        block = cp.bmat([[basis.T @ step @ basis, identity], [identity, basis.T @ cp.diag(nu) @ basis]])
        same = [cp.upper_tri(step) == cp.upper_tri(mixture), cp.diag(step) == cp.diag(mixture)]
        _solve(cp.Problem(cp.Minimize(radii / radii.mean() @ nu), [cp.sum(p) == 1, *same, block >> 0]))
        listed = _positive(sets, p.value)
        weights = np.maximum(np.asarray(nu.value), 0) / unit
        # The solver's ν is scaled until it holds for these very probabilities.
        inverse = np.linalg.inv(basis.T @ ListedStep(listed, lipschitz).matrix @ basis)
        excess = eigh(inverse, basis.T * weights @ basis, eigvals_only=True)[-1]
    return Solution(listed, "Clarabel", float(excess * (weights * radii).sum()))


def _uniform_rate(sets: Array, lipschitz: Array, scale: Array | None = None) -> float:
    """The t of uniform probabilities, which is the programs' unit."""
    return ListedStep(PathList(sets, np.ones(len(sets))), lipschitz).second(scale)


def _positive(sets: Array, weights: Any) -> PathList:
    return PathList(sets, weights / weights[weights > 0].sum()).in_order()


def _stacked_factors(sets: Array, lipschitz: Array) -> Any:
    """U, with τ − 1 rows for each set, whose outer products add up to its G_S."""
    from scipy.sparse import csr_array

    factors = set_factors(lipschitz[sets])
    tau = sets.shape[1]
    columns = np.repeat(sets, tau - 1, axis=0).ravel()
    starts = np.arange(0, factors.size + 1, tau)
    return csr_array((factors.ravel(), columns, starts), shape=(len(starts) - 1, len(lipschitz)))


def _pulls(factors: Any, matrix: Array, sets: int) -> Array:
    """⟨G_S, matrix⟩ for each set."""
    return np.asarray((factors * (factors @ matrix)).sum(axis=1)).reshape(sets, -1).sum(axis=1)


def _mixture(factors: Any, weights: Any) -> Any:
    """Σ weights_S G_S, as an expression of CVXPY."""
    import cvxpy as cp
    from scipy.sparse import eye_array, kron

    rows, size = factors.shape
    across = np.ones((1, size))
    outer = kron(factors, across, format="csr") * kron(across, factors, format="csr")
    by_set = kron(eye_array(weights.size), np.ones((1, rows // weights.size)), format="csr") @ outer
    return cp.reshape(by_set.T @ weights, (size, size), order="C")


def _solve(program: Any) -> None:
    import cvxpy as cp

    with contextlib.suppress(cp.SolverError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of low accuracy; what the probabilities achieve is computed afresh
        program.solve(solver=cp.CLARABEL, max_threads=1)
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise Unknown("Clarabel found no solution, which happens when the constants differ by many powers of ten")


def _by_clarabel(factors: Any, target: Array, sets: int) -> tuple[Array, Array]:
    import cvxpy as cp

    q = cp.Variable(sets, nonneg=True)
    above = _mixture(factors, q) >> target
    _solve(cp.Problem(cp.Minimize(cp.sum(q)), [above]))
    values, vectors = np.linalg.eigh(above.dual_value)
    return np.asarray(q.value), vectors * np.maximum(values, 0) @ vectors.T


def primal_dual(factors: Any, target: Array, sets: int) -> tuple[Array, Array]:
    """An interior-point method that uses the low rank of each G_S. Return q, and the Y that certifies it.

    The slacks are Z = Σ q_S G_S − M and z_S = 1 − ⟨G_S, Y⟩. Both q and Y stay strictly feasible.
    """
    from scipy.linalg import LinAlgError, cho_factor, cho_solve, eigh

    rank = factors.shape[0] // sets
    size = len(target)

    def mixture(weights: Array) -> Array:
        return (factors.T @ (factors * np.repeat(weights, rank)[:, None])).toarray()

    def seen(matrix: Array) -> Array:
        return factors @ (factors @ matrix).T

    def stride(matrix: Array, change: Array, vector: Array, its_change: Array) -> float:
        """0.9 of the way to the boundary, and at most a full step."""
        least = eigh(change, matrix, eigvals_only=True, subset_by_index=(0, 0))[0]
        return 0.9 / max(-least, float((-its_change / vector).max()), 0.9)

    q = np.full(sets, 2 / sets)  # uniform probabilities have t = 1
    dual = np.linalg.inv(mixture(q) - target)
    dual /= 2 * _pulls(factors, dual, sets).max()
    shorter = 1.0
    for _ in range(_MOST_ITERATIONS):
        slack = mixture(q) - target
        room = 1 - _pulls(factors, dual, sets)
        if q.sum() * (1 - room.min()) <= (1 + _TOLERANCE) * (target * dual).sum():
            break
        mu = max(0.3, 1 - shorter) * ((slack * dual).sum() + q @ room) / (sets + size)  # a fixed factor stalls
        try:
            inverse = cho_solve(cho_factor(slack), np.eye(size))
            newton = (seen(inverse) * seen(dual)).reshape(sets, rank, sets, rank).sum(axis=(1, 3)) + np.diag(room / q)
            dq = cho_solve(cho_factor(newton), mu * (_pulls(factors, inverse, sets) + 1 / q) - 1)
            change = mixture(dq)
            turn = mu * inverse - dual - inverse @ change @ dual
            turn = (turn + turn.T) / 2
            strides = stride(slack, change, q, dq), stride(dual, turn, room, -_pulls(factors, turn, sets))
        except LinAlgError:  # rounding has ended the progress; the certificate says how far it got
            break
        q = q + strides[0] * dq
        dual = dual + strides[1] * turn
        shorter = min(strides)
    return q, dual
