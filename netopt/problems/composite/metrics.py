"""The score of a run on a composite problem, against the reference optimum."""

from collections.abc import Callable
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.compiled.callbacks import Guard
from netopt.compiled.exact import ROUNDING
from netopt.mpi.sums import Counts
from netopt.mpi.world import World
from netopt.problems.composite import reference
from netopt.problems.composite.dual_metrics import DualMetrics
from netopt.problems.composite.primal_metrics import PrimalMetrics
from netopt.problems.composite.problem import Composite
from netopt.problems.composite.smooth import OwnFunction, Smooth
from netopt.problems.fingerprints import Fingerprint, gradient_figures, objective_only
from netopt.problems.metrics import Baseline, Metrics, Reading


class CompositeMetrics(Metrics):
    """Scores what the token and the nodes hold. `form` does so for primal or for dual variables."""

    def __init__(
        self, world: World, problem: Composite, form: PrimalMetrics | DualMetrics, nodes: Array, guard: Guard
    ) -> None:
        """`nodes` are this rank's, and `guard` catches the exceptions of a user's f."""
        self._world = world
        self._form = form
        self._nodes = nodes
        self._guard = guard
        self._own = problem.own
        self._shape = problem.layout.shape
        self._sizes = {"rows": problem.matrix.shape[0], "variables": problem.size}
        self._token: Callable[[], Array]
        self.certificate = form.certificate
        self.bounds_error = problem.transitions is not None and not problem.ridge
        self.first: float = form.first

        with world.agreeing():
            guard.raise_failure()
        #: The reference solver's result with its point, on rank 0.
        self.solved = reference.solve(problem) if world.rank == 0 else None
        without_point = None if self.solved is None else self.solved._replace(point=None)
        self._reference: reference.Reference | None = world.from_root(without_point)
        self.optimum = self._reference.value if self._reference else None
        form.knows_optimum = self.optimum is not None

    def trace_gradient(self, wanted: bool) -> None:
        """Choose whether the trace has the column `squared_gradient`. It always has if no optimum is known."""
        self._form.traces_gradient = wanted or self.optimum is None

    def follow_token(self, token: Callable[[], Array]) -> None:
        self._token = token

    def baseline(self) -> Baseline:
        rounding = self._reference.error if self._reference else ROUNDING * abs(self.first)
        return Baseline(self.first, self.optimum, rounding, self._form.scale)

    def read(self, counts: Counts, certify: bool) -> Reading | None:
        with np.errstate(all="ignore"):
            return self._form.read(self._token(), counts, certify)

    def solution(self) -> Array | None:
        with np.errstate(all="ignore"):
            return self._form.solution(self._token())

    def fingerprint(self) -> Fingerprint:
        reading = self.read(Counts(), certify=False)
        figures = objective_only(self._world.from_root(reading.objective if reading else None))
        if self._own:
            x = self._world.from_root(self.solution()).reshape(self._shape)
            figures |= self._own_function_figures(self._own, x)
        return figures

    def _own_function_figures(self, problem: Smooth, x: Array) -> Fingerprint:
        """Return the `gradient_figures` of a user's f at `x`."""
        function = OwnFunction(problem, x.shape)
        blocks = x.reshape(len(x), -1)[self._nodes]
        gradients = np.zeros(blocks.shape)
        lipschitz = np.ones(len(self._nodes))

        def evaluate() -> None:
            lipschitz[:] = function.constants(range(len(x)))[self._nodes]
            for row, node in enumerate(self._nodes.tolist()):
                gradients[row] = function.gradient(node, x)

        self._guard.attempt(evaluate, None)
        return gradient_figures(self._world, self._nodes, gradients, blocks, lipschitz)

    def facts(self) -> dict[str, Any]:
        return {**self._sizes, "first_objective": self.first}
