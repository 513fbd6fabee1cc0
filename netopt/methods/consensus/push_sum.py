"""Push-sum, with a gradient step before each push."""

from typing import Any, ClassVar, Literal

from netopt.language.plans import RoundPlan
from netopt.language.vector_methods import VectorContext
from netopt.links.settings import LATENESS, LOSS, OUTAGES
from netopt.methods.consensus.pushing import push_plan
from netopt.methods.consensus.step_sizes import DiminishingStepMethod
from netopt.problems.node_costs import LocalProblem


class PushSum(DiminishingStepMethod):
    """Push-sum, which averages on a directed graph, or slowly minimises Σ f_i(w) there.

    In a push, a node splits what it holds into 1 + its out-degree equal shares, keeps one, and sends one along each
    arc. It holds a numerator u and a weight v, and its estimate is w = u / v. A round sets

        u ← push(u − α_k ∇f(w)),   v ← push(v).

    For a `Consensus` problem it takes no gradients, and no `step` or `decay`.

    Sources: Kempe, Dobra and Gehrke, "Gossip-based computation of aggregate information", 2003; with gradients, Nedić
    and Olshevsky, "Distributed optimization over time-varying directed graphs", 2015.

    Parameters
    ----------
    step : float, optional
        The first step size. The default is 1 / L, with L the largest Lipschitz constant of a node.
    decay : float, optional
        The power by which the step falls, from 0 to 1: in epoch k it is `step` / (1 + k / 10) ** `decay`. The default
        is 0.75, or 0 if `step` is given. With a constant step the nodes settle near the optimum, not at it.

    Raises
    ------
    InputError
        If a value is out of its range.

    Examples
    --------
    On a ring that runs one way, every node finds the mean of the values.

    >>> import networkx as nx
    >>> import netopt
    >>> graph = nx.cycle_graph(3, nx.DiGraph)
    >>> result = netopt.solve(graph, netopt.Consensus([1, 2, 6]), netopt.PushSum(), stop=netopt.Stop(gap=1e-12))
    >>> result.x.round(3).tolist()
    [3.0, 3.0, 3.0]
    """

    title: ClassVar[str] = "Push-sum"
    directed: ClassVar[bool] = True
    averages: ClassVar[bool] = True
    protects: ClassVar[bool] = True
    kind: Literal["push_sum"] = "push_sum"

    def tolerated(self, context: VectorContext) -> tuple[str, ...]:
        return (OUTAGES, LOSS, LATENESS) if context.averaging else (OUTAGES,)

    def spare_columns(self, dimension: int) -> int:
        return 2 * (dimension + 1)  # u and v, and their running sums

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        return push_plan(context, problem, self.step_sizes(), tracking=False)
