"""MC-DCA, its empirical form, and SDCA (Sun, Sun, Xu and Yin, sections 1.1 and 5)."""

from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.inputs.settings import SettingError, Whole
from netopt.methods import dual, guarantees
from netopt.methods.token import Plan, Setting, TokenMethod, Travel
from netopt.methods.walking import OnChain, Walking
from netopt.network import chains
from netopt.network.itinerary import visit_counts
from netopt.problems.composite import SQUARED, Composite, Deal
from netopt.theory import token_bounds
from netopt.theory.bounds import Bounds
from netopt.theory.token_bounds import Landscape

_ESTIMATED = guarantees.none("with estimated weights only the order 1/k is known, and no constant")


def _by_node(shares: Array, deal: Deal, setting: Setting) -> Array:
    """Each row's weight, where a node's rows share its weight."""
    sizes = deal.sizes()
    if not sizes.all():
        raise InputError(
            f"Node {setting.network.names[int(sizes.argmin())]} holds no row, so its visits cannot weigh any. "
            "Use no more nodes than rows, and problem.split blocks or random."
        )
    return (shares / sizes)[deal.holders()]


def _weighed(setting: Setting, deal: Deal, chain: chains.Chain) -> Composite:
    problem = setting.problem
    return replace(problem, weights=_by_node(chain.stationary, deal, setting)) if problem.by_visits else problem


class MCDCA(Walking):
    """Markov chain dual coordinate ascent. The keywords are those of the config's `method`."""

    title: ClassVar[str] = "MC-DCA"

    kind: Literal["mc_dca"] = "mc_dca"

    @classmethod
    def objection(cls, problem: Composite) -> str | None:
        return dual.objection(problem)

    def plan(self, setting: Setting) -> Plan:
        rows = dual.Rows(setting)
        deal = rows.deal
        method, chain = self.chain_for(setting, deal.sizes(), rows.constants)
        problem = _weighed(setting, deal, chain)
        state = dual.DualState(problem, rows, self.tokens)
        if self.tokens == 1 and problem.loss == SQUARED and problem.penalty.absent:
            guarantee = guarantees.on_dual(problem, deal, partial(_sun, chain))
        else:
            guarantee = guarantees.none("they are for one token, and the smooth dual of ridge")
        return Plan(method, problem, state, self.travel(setting.network, chain), guarantee)


def _sun(chain: chains.Chain, land: Landscape, _: Array) -> Bounds:
    """On ridge's dual, MC-DCA is MC-BCD with the steps 1 / L."""
    assert land.upper is not None
    return token_bounds.sun(land, chain, 1 / land.upper.diagonal(), 1.0, token_bounds.Noise(0.0, 0.0))


def drawn_plan(method: TokenMethod, problem: Composite, rows: dual.Rows, shares: Array) -> Plan:
    """The dual step at independently drawn nodes, which is the lecture's Algorithm 2 on the dual."""
    chain = chains.independent(shares)
    chances = chain.stationary[rows.deal.holders()]
    guarantee = guarantees.on_dual(problem, rows.deal, partial(token_bounds.randomised, probabilities=chances))
    return Plan(method, problem, dual.DualState(problem, rows), Travel(chain), guarantee)


class EmpiricalMCDCA(Walking):
    """MC-DCA for rows weighed by the chain's stationary distribution, which each node estimates from its visits."""

    title: ClassVar[str] = "Empirical MC-DCA"
    counts_visits: ClassVar[bool] = True

    kind: Literal["empirical_mc_dca"] = "empirical_mc_dca"

    @classmethod
    def objection(cls, problem: Composite) -> str | None:
        if problem.transitions is not None:
            return "a policy's rows have no weights to estimate"
        return dual.objection(problem) or (None if problem.loss == SQUARED else "it needs a strongly convex loss")

    def plan(self, setting: Setting) -> Plan:
        rows = dual.Rows(setting)
        deal = rows.deal
        method, chain = self.chain_for(setting, deal.sizes(), rows.constants, _counting_chain(setting.problem))
        problem = _weighed(setting, deal, chain)
        _require_same_weights(problem, _by_node(chain.stationary, deal, setting))
        state = dual.DualState(problem, rows, self.tokens, counting=True)
        return Plan(method, problem, state, self.travel(setting.network, chain), _ESTIMATED)


def _counting_chain(problem: Composite) -> str:
    """The default where visits are counted: for uniform weights, one that visits all rows equally."""
    return "simple" if problem.by_visits else "metropolis"


def _require_same_weights(problem: Composite, visited: Array) -> None:
    if not np.allclose(visited, problem.weights, rtol=1e-9, atol=0):
        raise SettingError(
            "method.chain visits some rows more than others, so counting visits would minimise another objective. "
            "Set problem.weights to stationary if that is the one you want, or leave the chain at its default.",
            "method.chain",
        )


class SDCA(OnChain):
    """Stochastic dual coordinate ascent: independent draws of nodes, to which the token is routed.

    With `samples`, the weights are first estimated from that many visits of the chain, and then frozen.
    """

    title: ClassVar[str] = "SDCA"

    kind: Literal["sdca"] = "sdca"
    samples: Whole | None = Field(default=None, ge=1, le=10**10, description="a number of visits, from 1 to 1e10")

    @classmethod
    def objection(cls, problem: Composite) -> str | None:
        return dual.objection(problem)

    def plan(self, setting: Setting) -> Plan:
        rows, problem = dual.Rows(setting), setting.problem
        deal = rows.deal
        if not (problem.by_visits or self.samples):
            self._refuse_a_chain()
            return drawn_plan(self, problem, rows, 1.0 * (deal.sizes() > 0))

        method, chain = self.chain_for(setting, deal.sizes(), rows.constants, _counting_chain(problem))
        problem = _weighed(setting, deal, chain)
        if not self.samples:
            return drawn_plan(method, problem, rows, chain.stationary)
        if reason := EmpiricalMCDCA.objection(problem):
            raise SettingError(f"method.samples cannot serve here: {reason}. Remove it.", "method.samples")
        _require_same_weights(problem, _by_node(chain.stationary, deal, setting))
        start = self.start_node(setting.network)
        shares = visit_counts(setting.network, chain, setting.seed, start, self.samples) / self.samples
        state = dual.DualState(problem, rows, believed=_by_node(shares, deal, setting))
        return Plan(method, problem, state, Travel(chains.independent(shares)), _ESTIMATED)

    def _refuse_a_chain(self) -> None:
        for key in ("chain", "target", "transitions", "edge_sets", "start"):
            if getattr(self, key) is not None:
                message = f"method.{key} has no effect, since SDCA draws nodes independently. Remove it, or use mc_dca."
                raise SettingError(message, f"method.{key}")
