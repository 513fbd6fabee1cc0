"""How fast a Markov chain approaches its stationary distribution."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from netopt.sampling.chains import Chain

MOST_NODES_FOR_MIXING = 200
_MOST_NODES_FOR_GAP = 1000
#: An exact mixing time needs a scan of the steps between two bounds. These limit the steps and their multiplications.
_MOST_SCANNED = 500
_MOST_WORK = 10**8
_LONGEST = 2**36  # a chain that has not mixed after this many steps counts as one that never does


class MixingTime(NamedTuple):
    """The steps that a chain takes to mix."""

    steps: int
    exact: bool  # if False, `steps` is an upper bound


def mixing_time(chain: Chain) -> MixingTime | None:
    """Return the least n with ‖Pᵐ − 1π‖₂ ≤ π_min / 2 for all m ≥ n, from the worst start.

    That is (10) in Sun, Sun, Xu and Yin, whose formula from λ₂ can be far too small. Return None if the chain is too
    large, or never mixes.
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
            centred = [matrix - stationary for matrix in matrices[start:] + matrices[:start]]
            factors = [np.linalg.matrix_power(functools.reduce(np.matmul, centred), cycles), *centred[:rest]]
            worst = max(worst, float(np.linalg.norm(functools.reduce(np.matmul, factors), 2)))
        return worst

    # Further moves stretch an error by at most this factor, so every m from `safe` on passes.
    stretch = np.sqrt(stationary.max() / stationary.min())
    safe = _crossing(error, limit / stretch)
    first = _crossing(error, limit)
    if safe is None or first is None:
        return None
    if safe - first > min(_MOST_SCANNED, _MOST_WORK // (len(stationary) ** 3 * len(matrices))):
        return MixingTime(safe, exact=False)
    last_failure = next((steps for steps in range(safe - 1, 0, -1) if error(steps) > limit), 0)
    return MixingTime(last_failure + 1, exact=True)


def _crossing(error: Callable[[int], float], limit: float) -> int | None:
    """Return an n whose error is within the limit while that of n − 1 is not, or None if none is found."""
    high = 1
    while not error(high) <= limit:
        high *= 2
        if high > _LONGEST:
            return None
    low = high // 2
    while high - low > 1:
        middle = (low + high) // 2
        if error(middle) <= limit:
            high = middle
        else:
            low = middle
    return high


def spectral_gap(chain: Chain) -> float | None:
    """Return 1 − the second largest modulus of an eigenvalue, or None if the chain is too large.

    For a time-varying chain it is that of an average move.
    """
    if len(chain.stationary) > _MOST_NODES_FOR_GAP:
        return None
    if chain.period() > 1:
        return 0.0
    matrices = chain.dense()
    modulus = abs(np.linalg.eigvals(functools.reduce(np.matmul, matrices) - chain.stationary)).max()
    return max(0.0, 1 - float(modulus) ** (1 / len(matrices)))


def facts_of(chain: Chain) -> dict[str, Any]:
    """Return the figures of a chain that `netopt check` reports."""
    time = mixing_time(chain)
    return {
        "stationary_min": float(chain.stationary.min()),
        "stationary_max": float(chain.stationary.max()),
        "period": chain.period(),
        "spectral_gap": spectral_gap(chain),
        "mixing_time": None if time is None else time.steps,
        "mixing_time_exact": None if time is None else time.exact,
    }
