"""Decentralised ADMM, in its form on edges with the relaxation ½.

Node i keeps a z_ij for each of its d_i neighbours, and in a round

    sets w_i = argmin f_i(w) − Σ_j z_ij · w + (ρ d_i / 2) ‖w‖²,
    sends q_ij = 2ρ w_i − z_ij,   and sets z_ij ← (z_ij + q_ji) / 2.

The argmin is found by Nesterov's method from the last w_i. That needs only gradients, and so serves every cost.
Source: Bastianello, Carli, Schenato and Todescato, "Asynchronous distributed optimization over lossy networks via
relaxed ADMM: stability and linear convergence", 2021.
"""

import math
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from netopt.arrays import Array
from netopt.compiled.jit import at
from netopt.inputs.settings import Number
from netopt.language.plans import RoundPlan
from netopt.language.vector_methods import VectorContext
from netopt.links.messages import MessageShape
from netopt.links.settings import LOSS, OUTAGES
from netopt.methods.consensus.step_sizes import ConsensusMethod
from netopt.problems.batches import INVERSE_L
from netopt.problems.node_costs import LocalProblem

_ACCURACY = 1e-13  # of a step of the inner method, as a share of w's size
_MOST_PASSES = 10_000  # of the inner method in one round
_MOST_AT_ONCE = 2**14  # messages in a window, which is short since each round solves the subproblems


class AdmmRule(NamedTuple):
    """A round of ADMM.

    From the column `first`, a row holds Σ_j z_ij and then the inner method's last point.
    """

    n: int
    rho: float
    first: int
    offsets: Array  # of each node's arcs
    z: Array
    passes: Array  # of each node's inner method in this round

    def message_width(self) -> int:
        return self.n

    def refine(self, node: int, row: Array, gradient: Array) -> bool:
        n = self.n
        pull = row[self.first :]
        last = row[self.first + self.n :]
        convexity = self.rho * (self.offsets[at(node + 1)] - self.offsets[at(node)])
        step_size = 1 / (1 / row[at(n + INVERSE_L)] + convexity)
        root = math.sqrt(convexity * step_size)
        moved = 0.0
        size = 0.0
        momentum = (1 - root) / (1 + root) if self.passes[at(node)] else 0.0
        for k in range(n):
            change = step_size * (pull[at(k)] - gradient[at(k)] - convexity * row[at(k)])
            following = row[at(k)] + change
            row[at(k)] = following + momentum * (following - last[at(k)])
            last[at(k)] = following
            moved = max(moved, abs(change))
            size = max(size, abs(following) + step_size * abs(pull[at(k)]))
        self.passes[at(node)] += 1
        return bool(moved > _ACCURACY * size and self.passes[at(node)] < _MOST_PASSES)

    def announce(self, arc: int, row: Array, gradient: Array, message: Array) -> None:
        for k in range(self.n):
            message[at(k)] = 2 * self.rho * row[at(k)] - self.z[at(arc), at(k)]

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        for k in range(self.n):
            self.z[at(arc), at(k)] = (self.z[at(arc), at(k)] + heard[at(k)]) / 2

    def move(self, node: int, row: Array, gradient: Array, total: Array) -> None:
        self.passes[at(node)] = 0
        for k in range(self.n):
            row[at(self.first + k)] = 0.0
        for arc in range(self.offsets[at(node)], self.offsets[at(node + 1)]):
            for k in range(self.n):
                row[at(self.first + k)] += self.z[at(arc), at(k)]


class ADMM(ConsensusMethod):
    """Decentralised ADMM, which minimises Σ f_i(w) exactly and also converges under loss and outages.

    Node i keeps a z_ij for each of its d_i neighbours, and in a round

        sets w_i = argmin f_i(w) − Σ_j z_ij · w + (ρ d_i / 2) ‖w‖²,
        sends q_ij = 2ρ w_i − z_ij,   and sets z_ij ← (z_ij + q_ji) / 2.

    Nesterov's method finds the argmin, so a node takes many gradients in a round.

    Source: Bastianello, Carli, Schenato and Todescato, "Asynchronous distributed optimization over lossy networks via
    relaxed ADMM: stability and linear convergence", 2021.

    Parameters
    ----------
    rho : float, optional
        The weight ρ of disagreement. Every ρ above 0 converges. The default is Σ L_i / (2 Σ d_i), with L_i the
        Lipschitz constants.

    Raises
    ------
    InputError
        If a value is out of its range.

    Examples
    --------
    The sum of ½ (w − c_i)² is least at the mean of the c_i.

    >>> import networkx as nx
    >>> import netopt
    >>> graph = nx.path_graph(3)
    >>> cost = netopt.Quadratic(1, [1, 2, 6])
    >>> result = netopt.solve(graph, cost, netopt.ADMM(), stop=netopt.Stop(gap=1e-12))
    >>> result.x.round(3).tolist()
    [3.0]
    """

    title: ClassVar[str] = "ADMM"
    extra_vectors: ClassVar[int] = 2
    tolerates: ClassVar[tuple[str, ...]] = (LOSS, OUTAGES)

    kind: Literal["admm"] = "admm"
    rho: Number | None = Field(default=None, gt=0, description="the weight of disagreement, above 0")

    def _with_defaults(self, context: VectorContext) -> tuple[Self, list[str]]:
        rho = self.rho or math.fsum(context.constants) / (4 * context.network.edges)
        return self.model_copy(update={"rho": rho}), []

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        n = problem.dimension
        offsets = np.r_[0, context.network.degrees()[problem.nodes].cumsum()]
        z = np.zeros((offsets[-1], n))
        passes = np.zeros(len(problem.nodes), np.int64)
        rule = AdmmRule(n, self.rho or 0.0, problem.first_spare, offsets, z, passes)
        shape = MessageShape(n)
        return RoundPlan(problem, rule, shape, lists_arcs=True, by_arc=True, kept={"z": z}, most_messages=_MOST_AT_ONCE)
