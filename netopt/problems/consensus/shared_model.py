"""Problems in which every node keeps a copy of one w, and all minimise Σ f_i(w) + h(w)."""

import math

import numpy as np

from netopt.inputs.settings import SettingError
from netopt.network.graph import Network
from netopt.problems.allocation.problem import Allocation, AllocationInstance, Sharing
from netopt.problems.composite.learning import Learning
from netopt.problems.composite.problem import Composite
from netopt.problems.consensus.data_cost import DataCost
from netopt.problems.consensus.projection import Consensus
from netopt.problems.layout import Layout
from netopt.problems.quadratic import Quadratic

_OF_COSTS = "All nodes share one w and minimise Σ f_i(w). The constraint Σ x_i = 0 plays no part."


def shared(problem: object, network: Network, method: str) -> AllocationInstance:
    """The problem as `method`, one that seeks agreement, solves it."""
    if isinstance(problem, Learning):
        return _of_data(problem._composite(network), network, method)
    if isinstance(problem, Consensus):
        layout = problem._instance(network).layout
        weights = problem._weights_on(network)
        values = problem._values
        allocation = Allocation(Quadratic(weights, values), weights=weights, start=values)
        return AllocationInstance(allocation, layout, sharing=Sharing(averaging=True))
    if not isinstance(problem, Allocation):
        raise _refusal(method, "this problem", "it is for learning, averaging and sums of costs")
    limited = problem._limits(network.nodes) is not None
    if limited or problem.total.any() or problem.weights is not None or problem.start is not None:
        raise _refusal(
            method, "an allocation", "all its nodes share one w, so it has no total, weights, start or limits"
        )
    problem._check_against(network.nodes)
    size = math.prod(problem._shape)
    return AllocationInstance(
        problem, Layout(("feature", "weight"), range(size), (size,)), (_OF_COSTS,), sharing=Sharing()
    )


def _of_data(problem: Composite, network: Network, method: str) -> AllocationInstance:
    for reason, found in (
        ("it needs a smooth loss", not problem.loss.smooth),
        ("it needs a convex penalty", not problem.penalty.convex),
        ("it has no chain to weigh the rows", problem.by_visits),
    ):
        if found:
            raise _refusal(method, f"this {problem.kind} problem", reason)
    start = np.tile(problem.start(), (network.nodes, 1)) if problem.penalty.boxed else None
    allocation = Allocation(DataCost(problem, network.nodes), start=start)
    return AllocationInstance(allocation, problem.layout, problem.notes, sharing=Sharing(problem.penalty, problem))


def _refusal(method: str, problem: str, reason: str) -> SettingError:
    message = f"method.kind is {method}, which cannot solve {problem}: {reason}."
    return SettingError(f"{message} Leave the method out, to get one that can.", "method.kind")
