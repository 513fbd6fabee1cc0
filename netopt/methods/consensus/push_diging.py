"""Push-DIGing: gradient tracking by pushes, which runs on directed graphs."""

from typing import Any, ClassVar, Literal, Self

import numpy as np

from netopt.inputs.settings import SettingError
from netopt.language.plans import RoundPlan
from netopt.language.vector_methods import VectorContext
from netopt.links.settings import OUTAGES
from netopt.methods.consensus.pushing import push_plan
from netopt.methods.consensus.step_sizes import Stepping, constant
from netopt.network.graph import Network
from netopt.problems.node_costs import LocalProblem
from netopt.theory.expected_step import one_thread

_MOST_EIGENVALUES = 2000


class PushDIGing(Stepping):
    """u ← push(u − α min(1, v) y), v ← push(v), and y ← push(y) plus the change in ∇f.

    The default α is γ / L, with γ the least (1 − |θ|)² / |1 − θ| over the eigenvalues θ ≠ 1 of push, and is divided
    by 1 + the rounds that messages are late. That is a cautious heuristic; no step suits all graphs. The factor
    min(1, v) guards a node of little weight. Source: Nedić, Olshevsky and Shi, "Achieving geometric convergence for
    distributed optimization over time-varying graphs", 2017.
    """

    title: ClassVar[str] = "Push-DIGing"
    directed: ClassVar[bool] = True
    protects: ClassVar[bool] = True
    tolerates: ClassVar[tuple[str, ...]] = (OUTAGES,)
    kind: Literal["push_diging"] = "push_diging"

    def spare_columns(self, dimension: int) -> int:
        return 5 * dimension + 2

    def spectral(self, network: Network) -> float | None:
        return None if self.step else _step_factor(network)

    def _tuned(self, context: VectorContext) -> tuple[Self, list[str]]:
        if context.spectral is None:
            return self, []
        step = context.spectral / float(context.constants.max()) / (1 + context.rounds_late)
        return self.model_copy(update={"step": step}), []

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> RoundPlan:
        return push_plan(context, problem, constant(self.step), tracking=True)


def _step_factor(network: Network) -> float:
    if network.nodes > _MOST_EIGENVALUES:
        message = f"push_diging finds its step from eigenvalues, up to {_MOST_EIGENVALUES:,} nodes. Set method.step."
        raise SettingError(message, "method.kind")
    (tails, heads) = network.outward.arcs_from(np.arange(network.nodes))
    push = np.eye(network.nodes)
    push[heads, tails] = 1
    with one_thread():
        values = np.linalg.eigvals(push / push.sum(axis=0))
    values = np.delete(values, abs(values - 1).argmin())
    return float(f"{((1 - abs(values)) ** 2 / abs(1 - values)).min():.11g}")
