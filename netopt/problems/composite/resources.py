"""Agents who share resources, and pay for using more than there is."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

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
    section: ClassVar[str] = "problem"

    beta: Number = Field(default=10.0, gt=0, description="the weight of the penalty, above 0")


class ResourcePenalty(TokenProblem):
    """Minimise f(x) + (β/2) ‖max(`usage` x − `capacity`, 0)‖², which is (7) in Sun, Sun, Xu and Yin.

    `cost` is a `Quadratic` with diagonal blocks, or a `Smooth`. `usage` has a row for each resource, and a column
    for each variable, node after node. The token carries each resource's excess.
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
        cost = self._cost
        capacity = np.broadcast_to(self._capacity, self._usage.shape[0])
        if isinstance(cost, Smooth):
            base = cost._composite(network)
        else:
            if cost._size != network.nodes:
                raise InputError(f"The costs are for {cost._size:,} nodes. Give one for each of the {network.nodes:,}.")
            centre, ridge = (block.ravel() for block in cost._parameters(np.arange(network.nodes)))
            layout = Layout(("node", "x"), network.names, cost.c.shape)
            base = Composite("", layout, None, ExcessLoss(), capacity, 1.0, ridge=ridge, centre=centre)
        if self._usage.shape[1] != (variables := math.prod(base.layout.shape)):
            raise InputError(
                f"usage has {self._usage.shape[1]:,} columns. Give one for each of the {variables:,} variables."
            )
        return replace(
            base, kind="resource_penalty", matrix=self._usage, loss=ExcessLoss(), targets=capacity, weights=self._beta
        )
