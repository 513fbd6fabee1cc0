"""Push-DIGing: gradient tracking by pushes, which runs on directed graphs."""

from typing import Any, ClassVar, Literal, Self

import numpy as np

from netopt.inputs.settings import SettingError
from netopt.language.plans import RoundPlan
from netopt.language.vector_methods import VectorContext
from netopt.links.settings import OUTAGES
from netopt.methods.consensus.pushing import push_plan
from netopt.methods.consensus.step_sizes import StepSizeMethod, constant_step_sizes
from netopt.network.graph import Network
from netopt.problems.node_costs import LocalProblem
from netopt.theory.expected_step import one_thread

_MOST_EIGENVALUES = 2000


class PushDIGing(StepSizeMethod):
    """Push-DIGing, the form of gradient tracking that minimises Σ f_i(w) on a directed graph.

    In a push, a node splits what it holds into 1 + its out-degree equal shares, keeps one, and sends one along each
    arc. It holds a numerator u and a weight v, and its estimate is w = u / v. A round sets

        u ← push(u − α min(1, v) y),   v ← push(v),   y ← push(y) plus the change in ∇f.

    The factor min(1, v) guards a node of little weight.

    Source: Nedić, Olshevsky and Shi, "Achieving geometric convergence for distributed optimization over time-varying
    graphs", 2017.

    Parameters
    ----------
    step : float, optional
        The step size α. The default is γ / L, divided by 1 + the rounds that messages are late. L is the largest
        Lipschitz constant of a node, and γ the least (1 − |θ|)² / |1 − θ| over the eigenvalues θ ≠ 1 of push. That is
        a cautious heuristic; no step suits all graphs. Above 2,000 nodes, a step must be given.

    Raises
    ------
    InputError
        If a value is out of its range.

    Examples
    --------
    The sum of ½ (w − c_i)² is least at the mean of the c_i. The ring runs one way.

    >>> import networkx as nx
    >>> import netopt
    >>> graph = nx.cycle_graph(3, nx.DiGraph)
    >>> cost = netopt.Quadratic(1, [1, 2, 6])
    >>> result = netopt.solve(graph, cost, netopt.PushDIGing(), stop=netopt.Stop(gap=1e-12))
    >>> result.x.round(3).tolist()
    [3.0]
    """

    title: ClassVar[str] = "Push-DIGing"
    directed: ClassVar[bool] = True
    protects: ClassVar[bool] = True
    tolerates: ClassVar[tuple[str, ...]] = (OUTAGES,)
    kind: Literal["push_diging"] = "push_diging"

    def spare_columns(self, dimension: int) -> int:
        return 5 * dimension + 2  # u, y and v, their running sums, and the last gradient

    def spectral(self, network: Network) -> float | None:
        return None if self.step else _step_factor(network)

    def _with_defaults(self, context: VectorContext) -> tuple[Self, list[str]]:
        if context.spectral is None:
            return self, []
        step = context.spectral / float(context.constants.max()) / (1 + context.rounds_late)
        return self.model_copy(update={"step": step}), []

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        return push_plan(context, problem, constant_step_sizes(self.step), tracking=True)


def _step_factor(network: Network) -> float:
    """Return γ, the least (1 − |θ|)² / |1 − θ| over the eigenvalues θ ≠ 1 of the push matrix."""
    if network.nodes > _MOST_EIGENVALUES:
        message = f"push_diging finds its step from eigenvalues, up to {_MOST_EIGENVALUES:,} nodes. Set method.step."
        raise SettingError(message, "method.kind")
    tails, heads = network.outward.arcs_from(np.arange(network.nodes))
    push = np.eye(network.nodes)
    push[heads, tails] = 1
    with one_thread():
        eigenvalues = np.linalg.eigvals(push / push.sum(axis=0))
    others = np.delete(eigenvalues, abs(eigenvalues - 1).argmin())
    factor = ((1 - abs(others)) ** 2 / abs(1 - others)).min()
    return float(f"{factor:.11g}")  # rounded, since an eigenvalue's last digits depend on the processor
