"""EXTRA, and its proximal form PG-EXTRA."""

from typing import Any, ClassVar, Literal, NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at
from netopt.language.plans import RoundPlan
from netopt.language.rules import announce, hear
from netopt.language.vector_methods import VectorContext
from netopt.methods.consensus.dgd import DgdRule
from netopt.methods.consensus.mixing import coordinates_for, mixing_plan
from netopt.methods.consensus.step_sizes import StepSizeMethod, constant_step_sizes
from netopt.network.mixing_weights import mixing_weights
from netopt.problems.node_costs import LocalProblem
from netopt.problems.penalties import Penalty, prox


class ExtraRule(NamedTuple):
    """A round of EXTRA or PG-EXTRA. From the column `first`, a row holds the correction h."""

    coordinates: Extent
    plain: DgdRule
    step_size: float
    first: int
    penalty: Penalty

    def message_width(self) -> int:
        return len(self.coordinates)

    def announce(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        announce(self.plain, place, row, gradient, message)

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        hear(self.plain, arc, own, heard, total)

    def move(self, place: int, row: Array, gradient: Array, total: Array) -> None:
        for k in range(len(self.coordinates)):
            plain = row[at(k)] + total[at(k)] - self.step_size * gradient[at(k)] + row[at(self.first + k)]
            row[at(k)] = prox(self.penalty, plain, self.step_size)
            row[at(self.first + k)] += total[at(k)] / 2


class EXTRA(StepSizeMethod):
    """EXTRA, which corrects DGD so that a constant step minimises Σ f_i(w) exactly.

    A round sets w_i ← mix(w)_i − α ∇f_i(w_i) + h_i, and h_i ← h_i + (mix(w)_i − w_i) / 2.
    mix(w)_i is the mean of node i's copy and its neighbours', with the lazy Metropolis weights.

    Source: Shi, Ling, Wu and Yin, "EXTRA: an exact first-order algorithm for decentralized consensus optimization",
    2015, whose two-step recursion this sums.

    Parameters
    ----------
    step : float, optional
        The step size α. The default is 1 / L, with L the largest Lipschitz constant of a node.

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
    >>> result = netopt.solve(graph, cost, netopt.EXTRA(), stop=netopt.Stop(gap=1e-12))
    >>> result.x.round(3).tolist()
    [3.0]
    """

    title: ClassVar[str] = "EXTRA"
    extra_vectors: ClassVar[int] = 1
    kind: Literal["extra"] = "extra"

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        coordinates = coordinates_for(context, problem)
        plain = DgdRule(coordinates, mixing_weights(context.network, problem.nodes), constant_step_sizes(self.step))
        rule = ExtraRule(coordinates, plain, self.step or 0.0, problem.first_spare, context.own_penalty)
        return mixing_plan(problem, rule)


class PGEXTRA(EXTRA):
    """PG-EXTRA, the proximal form of `EXTRA`, for problems with an l1 term or limits.

    Each round of EXTRA is followed by the proximal step of the node's 1/N of the l1 term and the limits.

    Source: Shi, Ling, Wu and Yin, "A proximal gradient algorithm for decentralized composite optimization", 2015.

    Parameters
    ----------
    step : float, optional
        The step size α. The default is 1 / L, with L the largest Lipschitz constant of a node.

    Raises
    ------
    InputError
        If a value is out of its range.

    Examples
    --------
    With one feature that is always 1, the lasso gives the mean of the targets less λ.

    >>> import networkx as nx
    >>> import netopt
    >>> problem = netopt.Lasso([[1], [1], [1]], [1, 2, 6], lambda_=0.5)
    >>> result = netopt.solve(nx.path_graph(3), problem, netopt.PGEXTRA(), stop=netopt.Stop(steps=200))
    >>> result.x.round(3).tolist()
    [2.5]
    """

    title: ClassVar[str] = "PG-EXTRA"
    proximal: ClassVar[bool] = True
    kind: Literal["pg_extra"] = "pg_extra"  # type: ignore[assignment]
