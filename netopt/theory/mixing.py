"""How fast a chain forgets its start."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from netopt.sampling.chains import Chain

MOST_NODES_FOR_MIXING = 200
_MOST_NODES_FOR_GAP = 1000
_MOST_WORK = 10**8  # in cubes of the number of nodes
_LONGEST = 2**36


class MixingTime(NamedTuple):
    steps: int
    exact: bool  # or else an upper bound


def mixing_time(chain: Chain) -> MixingTime | None:
    """The least n with ‖Pᵐ − 1π‖₂ ≤ π_min / 2 for all m ≥ n, from the worst start: (10) in Sun, Sun, Xu and Yin.

    None if the chain is too large, or never mixes. The paper's formula from λ₂ can be far too small.
    """
    stationary = chain.stationary
    if len(stationary) > MOST_NODES_FOR_MIXING or chain.period() > 1:
        return None
    matrices = chain.dense()
    limit = stationary.min() / 2 * (1 + 1e-12)

    @functools.cache
    def error(steps: int) -> float:
        cycles, rest = divmod(steps, len(matrices))
        worst = 0.0
        for start in range(len(matrices)):
            turned = [matrix - stationary for matrix in matrices[start:] + matrices[:start]]
            factors = [np.linalg.matrix_power(functools.reduce(np.matmul, turned), cycles), *turned[:rest]]
            worst = max(worst, float(np.linalg.norm(functools.reduce(np.matmul, factors), 2)))
        return worst

    # Further moves stretch an error by at most this factor, so every m from `safe` on passes.
    stretch = np.sqrt(stationary.max() / stationary.min())
    safe = _crossing(error, limit / stretch)
    first = _crossing(error, limit)
    if safe is None or first is None:
        return None
    if safe - first > min(500, _MOST_WORK // (len(stationary) ** 3 * len(matrices))):
        return MixingTime(safe, exact=False)
    return MixingTime(next((m + 1 for m in range(safe - 1, 0, -1) if error(m) > limit), 1), exact=True)


def _crossing(error: Callable[[int], float], limit: float) -> int | None:
    """An n that passes while n − 1 fails."""
    high = 1
    while not error(high) <= limit:
        if (high := 2 * high) > _LONGEST:
            return None
    low = high // 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if error(middle) <= limit else (middle, high)
    return high


def spectral_gap(chain: Chain) -> float | None:
    """1 − the second largest modulus of an eigenvalue; for a time-varying chain, that of an average move."""
    if len(chain.stationary) > _MOST_NODES_FOR_GAP:
        return None
    if chain.period() > 1:
        return 0.0
    matrices = chain.dense()
    modulus = abs(np.linalg.eigvals(functools.reduce(np.matmul, matrices) - chain.stationary)).max()
    return max(0.0, 1 - float(modulus) ** (1 / len(matrices)))


def facts_of(chain: Chain) -> dict[str, Any]:
    time = mixing_time(chain)
    return {
        "stationary_min": float(chain.stationary.min()),
        "stationary_max": float(chain.stationary.max()),
        "period": chain.period(),
        "spectral_gap": spectral_gap(chain),
        "mixing_time": time and time.steps,
        "mixing_time_exact": time and time.exact,
    }
