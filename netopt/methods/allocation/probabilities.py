"""How a step's members are drawn: each choice's sampler, its G_τ, and the choices that are designed.

Sources: Necoara, Nesterov and Glineur, (14) and (16), and their programs (17), (21) and (22).
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.network.graph import Network
from netopt.sampling.listed_paths import PathList, all_paths, walk_chances
from netopt.sampling.paths import PathSampler, paired_paths, walked_paths, weighted_paths
from netopt.theory import programs
from netopt.theory.bounds import Unknown
from netopt.theory.expected_step import ExpectedStep, FactoredStep, ListedStep
from netopt.theory.rcd_bounds import RcdConstants

Designed = Literal["max_lambda2", "max_sigma", "min_radius"]
Choice = Literal["uniform", "lipschitz", "power", "walk", "file", Designed]
DESIGNED = get_args(Designed)

#: G_τ is formed for this many paths × τ², and this many nodes.
_QUICK_ENTRIES, _QUICK_NODES = 10**7, 30_000
#: The same where the caller is `patient`. Beyond them, the theory says nothing of a graph that is not complete.
_MOST_ENTRIES, MOST_NODES = 10**8, 300_000
_MOST_NODES_IF_UNIFORM = 3_000_000  # of a complete graph
_FEW_SETS = 10**4


@dataclass(frozen=True)
class Sampling:
    """Paths are drawn by a list, by a pair's two factors, by a power of L, or else by a walk."""

    tau: int
    power: float | None = None
    listed: PathList | None = None
    factors: tuple[Array, Array] | None = None
    solver: str | None = None  # that designed it
    ceiling: float | None = None  # on what any probabilities can make of its aim
    radius: float = math.inf  # a bound on ℛ² that came with the design

    def sampler(self, network: Network, constants: Array) -> PathSampler:
        if self.listed:
            return self.listed.sampler()
        if self.factors:
            return paired_paths(network, *self.factors)
        if self.power is None:
            return walked_paths(network, self.tau)
        return weighted_paths(network, self.tau, _powers(constants, self.power) if self.power else None)

    def as_list(self, network: Network, constants: Array, patient: bool = True) -> PathList:
        if self.listed:
            return self.listed
        most = (_MOST_ENTRIES if patient else _QUICK_ENTRIES) // self.tau**2
        paths = all_paths(network, self.tau, most)
        if paths is None:
            raise Unknown(f"it needs a list of all paths of {self.tau} nodes, and may list about {most:,}")
        if self.factors:
            chances = (self.factors[0][paths] * self.factors[1][paths[:, ::-1]]).sum(axis=1)
        elif self.power is None and not network.complete:
            chances = walk_chances(network, paths)
        else:
            chances = _powers(constants, self.power or 0.0)[paths].sum(axis=1)
        return PathList(paths, chances / chances.sum())

    def expected_step(self, network: Network, constants: Array, patient: bool) -> ExpectedStep:
        """G_τ. On a complete graph, (14) and the two designs for pairs make it a multiple of an M(s)."""
        nodes = network.nodes
        tau = self.tau
        whole = network.complete and not self.listed
        if whole and self.power == -1:
            return FactoredStep.multiple((tau - 1) / (nodes - 1), constants, constants)
        if whole and tau == 2 and (self.factors or self.power == 1):
            scale = 1 / self.factors[1] if self.factors else np.ones(nodes)
            return FactoredStep.multiple(_best_rate_of_pairs(constants, scale), scale, constants)
        uniform = whole and not self.power
        most = _QUICK_NODES
        if patient:
            most = _MOST_NODES_IF_UNIFORM if uniform else MOST_NODES
        if nodes > most:
            raise Unknown(f"it needs the eigenvalues of G_τ, which are computed up to {most:,} nodes")
        if uniform and (min(tau, nodes - tau) > 15 or math.comb(nodes, tau) > _FEW_SETS):
            return FactoredStep.uniform(tau, constants)
        return ListedStep(self.as_list(network, constants, patient), constants)


def standard(name: str, tau: int, alpha: float | None = None) -> Sampling:
    return Sampling(tau, {"uniform": 0.0, "lipschitz": -1.0, "power": alpha, "walk": None}[name])


def designed(name: str, tau: int, network: Network, rcd_constants: RcdConstants) -> Sampling:
    """One of `DESIGNED`. Without any radii, (17) takes them to be equal."""
    constants = rcd_constants.lipschitz
    nodes = network.nodes
    scale = rcd_constants.convexity if name == "max_sigma" else np.ones(nodes)
    if scale is None:
        raise Unknown("it needs each cost's strong convexity")
    if network.complete and tau == 2 and name != "min_radius":
        closed = Sampling(2, solver="closed form", ceiling=_best_rate_of_pairs(constants, scale))
        if name == "max_sigma":
            return replace(closed, factors=(constants / scale, 1 / scale))
        return replace(closed, power=1.0)
    programs.require_few_nodes(nodes, name == "min_radius")
    sets = Sampling(tau, 0.0).as_list(network, constants, patient=False).merged().paths
    if name == "min_radius":
        radii = rcd_constants.radii() if rcd_constants.first_gap != 0 else None
        found = programs.least_radius(sets, constants, np.ones(nodes) if radii is None else radii)
        radius = math.inf if radii is None else found.value
        return Sampling(tau, listed=found.listed, solver=found.solver, radius=radius)
    found = programs.best_rate(sets, constants, scale)
    return Sampling(tau, listed=found.listed, solver=found.solver, ceiling=found.value)


def _best_rate_of_pairs(constants: Array, scale: Array) -> float:
    """1 / Σ L_i M(s)_ii, which p_ij ∝ (L_i + L_j) / (s_i s_j) attains. No p does better, as tr(diag(L) G_S) = 1."""
    w = 1 / scale
    others = w.sum() - w
    others[w.argmax()] = np.delete(w, w.argmax()).sum()
    return float(w.sum() / (constants * w * others).sum())


def _powers(constants: Array, power: float) -> Array:
    """L ** power, scaled to at most 1. A node outside the constraint gets the mean, so that it is visited."""
    coupled = np.isfinite(constants)
    if not coupled.any():
        return np.ones(len(constants))
    extreme = constants[coupled].max() if power > 0 else constants.min()
    weights = (np.where(coupled, constants, extreme) / extreme) ** power
    if weights.min() == 0:
        raise InputError(
            f"method.alpha is {power:g}, which rounds some nodes' probabilities to zero. Move it nearer to 0."
        )
    weights[~coupled] = weights[coupled].mean()
    return weights
