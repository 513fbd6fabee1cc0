"""A short name for what a run minimises, by which tables tell runs that solved different problems.

It does not depend on the method, the graph, or how the data are dealt. It leaves out the costs of an allocation, which
may be the user's code: the optimum and the first objective tell those apart.
"""

import zlib
from typing import Any

import numpy as np

from netopt.problems.allocation.problem import AllocationInstance
from netopt.problems.composite.problem import Composite


def identity_of(problem: AllocationInstance | Composite) -> str:
    if isinstance(problem, Composite):
        terms = problem.ridge, problem.centre, problem.discount, problem.by_visits, *problem.penalty
        return f"{problem.kind} {_fingerprint(*problem.matrix.shape, problem.matrix.data, problem.targets, *terms)}"
    if problem.sharing and problem.sharing.data:
        return identity_of(problem.sharing.data)
    if problem.primal or (problem.sharing and problem.sharing.averaging):
        return f"agreement {_fingerprint(*problem.layout.shape)}"
    if problem.sharing:
        return f"sum of costs {_fingerprint(*problem.layout.shape)}"
    allocation = problem.allocation
    weights = 1.0 if allocation.weights is None else allocation.weights
    constraint = allocation.total, weights, allocation.lower, allocation.upper
    return f"allocation {_fingerprint(*problem.layout.shape, *constraint)}"


def _fingerprint(*parts: Any) -> str:
    """Return a digest of each part's least, mean and largest number, which is the same for the numbers in any order."""
    with np.errstate(all="ignore"):
        arrays = [np.asarray(part, float) for part in parts if np.size(part)]
        figures = [f"{array.min()} {array.mean():.8g} {array.max()}" for array in arrays]
    return f"{zlib.crc32(' '.join(figures).encode()):08x}"
