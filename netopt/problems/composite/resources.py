"""Agents who share resources, and pay for using more than there is."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from netopt.arrays import Array
from netopt.errors import InputError, quoted
from netopt.inputs.settings import Number, Settings
from netopt.network.graph import Network
from netopt.problems.composite.problem import Composite, TokenProblem, sparse_matrix
from netopt.problems.composite.smooth import Smooth
from netopt.problems.costs import finite_array
from netopt.problems.layout import Layout
from netopt.problems.losses.excess import ExcessLoss
from netopt.problems.quadratic import Quadratic


class ResourceSettings(Settings):
    """The settings of `ResourcePenalty` that Python and a config share."""

    section: ClassVar[str] = "problem"

    beta: Number = Field(default=10.0, gt=0, description="the weight of the penalty, above 0")


class ResourcePenalty(TokenProblem):
    """Agents who share resources, with a quadratic penalty for using more than there is.

    Minimise f(x) + (β/2) ‖max(`usage` x − `capacity`, 0)‖², which is (7) in Sun, Sun, Xu and Yin. The token carries
    each resource's excess. Resources end overused by O(1/β), which the trace gives as `overuse`.

    Parameters
    ----------
    cost : Quadratic or Smooth
        The agents' cost f. A `Quadratic` must have diagonal blocks.
    usage : array_like or sparse matrix
        A row for each resource, and a column for each variable, node after node.
    capacity : float or array_like
        The amount of each resource, or one amount for all.
    beta : float, default 10
        The penalty's weight β, above 0.

    Raises
    ------
    InputError
        If the cost is of another type, a number is not finite, or the shapes do not fit.

    Examples
    --------
    Two agents want 2 each, and there is 1 in all. Each gets (2 + β) / (1 + 2β).

    >>> import networkx as nx
    >>> import netopt
    >>> problem = netopt.ResourcePenalty(netopt.Quadratic(1, [2, 2]), usage=[[1, 1]], capacity=1, beta=2)
    >>> netopt.solve(nx.path_graph(2), problem, stop=netopt.Stop(gap=1e-10)).x.round(3).tolist()
    [0.8, 0.8]
    """

    def __init__(self, cost: Quadratic | Smooth, usage: Any, capacity: ArrayLike, *, beta: float = 10.0) -> None:
        if not (isinstance(cost, Smooth) or (isinstance(cost, Quadratic) and cost.a.ndim < 3)):
            raise InputError(
                f"cost is {quoted(cost)}. Pass a netopt.Quadratic with diagonal blocks, or a netopt.Smooth."
            )
        self._cost = cost
        self._beta = ResourceSettings(beta=beta).beta
        self._usage = sparse_matrix("usage", usage)
        self._capacity = finite_array("capacity", capacity)
        if self._capacity.shape not in ((), self._usage.shape[:1]):
            raise InputError(
                f"capacity has the shape {self._capacity.shape}. Give one for each resource: {self._usage.shape[0]}."
            )

    def _composite(self, network: Network) -> Composite:
        capacity = np.broadcast_to(self._capacity, self._usage.shape[0])
        base = self._cost_alone(network, capacity)
        variables = math.prod(base.layout.shape)
        if self._usage.shape[1] != variables:
            raise InputError(
                f"usage has {self._usage.shape[1]:,} columns. Give one for each of the {variables:,} variables."
            )
        return replace(
            base, kind="resource_penalty", matrix=self._usage, loss=ExcessLoss(), targets=capacity, weights=self._beta
        )

    def _cost_alone(self, network: Network, capacity: Array) -> Composite:
        """Return the problem of minimising f alone, whose rows are still to be set."""
        cost = self._cost
        if isinstance(cost, Smooth):
            return cost._composite(network)
        if cost._size != network.nodes:
            raise InputError(f"The costs are for {cost._size:,} nodes. Give one for each of the {network.nodes:,}.")
        centre, ridge = cost._parameters(np.arange(network.nodes))
        layout = Layout(("node", "x"), network.names, cost.c.shape)
        return Composite("", layout, None, ExcessLoss(), capacity, 1.0, ridge=ridge.ravel(), centre=centre.ravel())
