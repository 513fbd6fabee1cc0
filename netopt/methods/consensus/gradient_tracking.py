"""Gradient tracking, in its adapt-then-combine form."""

from typing import Any, ClassVar, Literal, NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at
from netopt.language.plans import RoundPlan
from netopt.language.vector_methods import VectorContext
from netopt.links.settings import OUTAGES
from netopt.methods.consensus.mixing import coordinates_for, mix_in, mixing_plan
from netopt.methods.consensus.step_sizes import StepSizeMethod
from netopt.network.mixing_weights import mixing_weights
from netopt.problems.node_costs import LocalProblem


class TrackingRule(NamedTuple):
    """A round of gradient tracking.

    From the column `first`, a row holds y less the last gradient. A message holds w − α y, and y.
    """

    coordinates: Extent
    weights: Array
    step_size: float
    first: int

    def message_width(self) -> int:
        return 2 * len(self.coordinates)

    def announce(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        n = len(self.coordinates)
        for k in range(n):
            y = row[at(self.first + k)] + gradient[at(k)]
            message[at(k)] = row[at(k)] = row[at(k)] - self.step_size * y
            message[at(n + k)] = y

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        mix_in(self.weights[at(arc)], 2 * len(self.coordinates), own, heard, total)

    def move(self, place: int, row: Array, gradient: Array, total: Array) -> None:
        n = len(self.coordinates)
        for k in range(n):
            row[at(k)] += total[at(k)]
            row[at(self.first + k)] += total[at(n + k)]


class GradientTracking(StepSizeMethod):
    """Gradient tracking, which minimises Σ f_i(w) exactly by stepping along an estimate y of the mean gradient.

    A round sets w_i ← mix(w − α y)_i, and y_i ← mix(y)_i plus the change in ∇f_i.
    mix(w)_i is the mean of node i's copy and its neighbours', with the lazy Metropolis weights.

    This is the adapt-then-combine form in w: the step precedes the mixing, where DIGing has mix(w)_i − α y_i. It is
    Push-DIGing with symmetric weights.

    Source: Nedić, Olshevsky and Shi, "Achieving geometric convergence for distributed optimization over time-varying
    graphs", 2017.

    Parameters
    ----------
    step : float, optional
        The step size α. The default is 1 / (2L), with L the largest Lipschitz constant of a node.
        That is empirical; the proved steps are far smaller.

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
    >>> result = netopt.solve(graph, cost, netopt.GradientTracking(), stop=netopt.Stop(gap=1e-12))
    >>> result.x.round(3).tolist()
    [3.0]
    """

    title: ClassVar[str] = "Gradient tracking"
    extra_vectors: ClassVar[int] = 1
    default_step: ClassVar[float] = 0.5
    tolerates: ClassVar[tuple[str, ...]] = (OUTAGES,)
    kind: Literal["gradient_tracking"] = "gradient_tracking"

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        weights = mixing_weights(context.network, problem.nodes)
        rule = TrackingRule(coordinates_for(context, problem), weights, self.step or 0.0, problem.first_spare)
        return mixing_plan(problem, rule)
