"""MC-DCA, its empirical form, and SDCA (Sun, Sun, Xu and Yin, sections 1.1 and 5)."""

from dataclasses import replace
from functools import partial

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.inputs.settings import SettingError
from netopt.language.token_methods import TokenContext, TokenMethod, TokenPlan, TokenRoute
from netopt.methods.coordinate import dual, guarantees
from netopt.problems.composite.problem import Composite, Split
from netopt.sampling import chains
from netopt.theory import token_bounds

ESTIMATED = guarantees.none("with estimated weights only the order 1/k is known, and no constant")


def by_node(shares: Array, split: Split, context: TokenContext) -> Array:
    """Each row's weight, where a node's rows share its weight."""
    sizes = split.sizes()
    if not sizes.all():
        raise InputError(
            f"Node {context.network.names[int(sizes.argmin())]} holds no row, so its visits cannot weigh any. "
            "Use no more nodes than rows, and problem.split blocks or random."
        )
    return (shares / sizes)[split.holders()]


def weighed(context: TokenContext, split: Split, chain: chains.Chain) -> Composite:
    problem = context.problem
    return replace(problem, weights=by_node(chain.stationary, split, context)) if problem.by_visits else problem


def drawn_plan(method: TokenMethod, problem: Composite, rows: dual.DualRows, shares: Array) -> TokenPlan:
    """The dual step at independently drawn nodes, which is the lecture's Algorithm 2 on the dual."""
    chain = chains.independent(shares)
    chances = chain.stationary[rows.split.holders()]
    guarantee = guarantees.on_dual(problem, rows.split, partial(token_bounds.randomised, probabilities=chances))
    return TokenPlan(method, problem, dual.DualState(problem, rows), TokenRoute(chain), guarantee)


def counting_chain(problem: Composite) -> str:
    """The default where visits are counted: for uniform weights, one that visits all rows equally."""
    return "simple" if problem.by_visits else "metropolis"


def require_same_weights(problem: Composite, visited: Array) -> None:
    if not np.allclose(visited, problem.weights, rtol=1e-9, atol=0):
        raise SettingError(
            "method.chain visits some rows more than others, so counting visits would minimise another objective. "
            "Set problem.weights to stationary if that is the one you want, or leave the chain at its default.",
            "method.chain",
        )
