"""The user's own smooth f of all blocks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from netopt.arrays import Array
from netopt.compiled.callbacks import Guard, float_viewer
from netopt.errors import InputError, quoted
from netopt.inputs.settings import Number
from netopt.network.graph import Network
from netopt.problems.composite.problem import Composite, TokenProblem
from netopt.problems.costs import block_shape, finite_array
from netopt.problems.layout import Layout
from netopt.problems.losses.squared import SquaredLoss
from netopt.problems.penalties import PenaltySettings


class _SmoothSettings(PenaltySettings):
    optimum: Number | None = Field(default=None, description="the optimal value")
    smoothness: Number | None = Field(default=None, gt=0, description="the Lipschitz constant of the whole gradient")
    convexity: Number | None = Field(default=None, gt=0, description="the modulus of strong convexity")


class Smooth(TokenProblem):
    """Minimise your own smooth f(x), plus an optional penalty. Node i owns `x[i]`, and the token carries all of x.

    `f` has `value(x)`, `gradient(node, x)` for that node's block, and `lipschitz(nodes)` for each block's constant.
    `x` has the shape (N,), or (N, n) if `f` has a `dimension` n. It need not be convex.

    The keywords `penalty`, `lambda_`, `concavity`, `lower` and `upper` are those of the lasso. Give `optimum` for a
    gap, and also `smoothness` and `convexity` for the bounds.
    """

    def __init__(self, f: Any, *, start: ArrayLike | None = None, **options: Any) -> None:
        self.f = f
        self.start = None if start is None else finite_array("start", start)
        self._shape = block_shape(f, ("value(x)", "gradient(node, x)", "lipschitz(nodes)"))
        self._settings = settings = _SmoothSettings(**options)
        if "lambda_" in settings.model_fields_set and not settings.penalty:
            raise InputError("lambda_ is the strength of a penalty, and there is none. Add one, such as penalty='l1'.")
        self._penalty = settings.penalty_of(settings.penalty, settings.lambda_)

    @property
    def _convexity(self) -> float:
        """The modulus of strong convexity, or 0 if none is given."""
        return self._settings.convexity or 0.0

    def _composite(self, network: Network) -> Composite:
        from scipy.sparse import csc_array

        shape = (network.nodes, *self._shape)
        if self.start is not None and self.start.shape != shape:
            raise InputError(f"start has the shape {self.start.shape}. Give it {shape}: one entry for each node.")
        matrix = csc_array((0, math.prod(shape)))
        layout = Layout(("node", "x"), network.names, shape)
        return Composite("smooth", layout, matrix, SquaredLoss(), np.empty(0), 1.0, penalty=self._penalty, own=self)


class OwnFunction:
    """Calls a `Smooth`'s f from kernels, as `int gradient(node, x, out)`, and checks what comes back."""

    def __init__(self, problem: Smooth, shape: tuple[int, ...]) -> None:
        self._f = problem.f
        self._shape = shape
        self._name = type(problem.f).__name__
        self._x_at = float_viewer(math.prod(shape))
        self.guard = Guard()
        self.address = self.guard.callback(self._serve)

    def _checked(self, method: str, answer: Any, shape: tuple[int, ...]) -> Array:
        array = np.asarray(answer)
        if array.dtype.kind not in "fiu" or array.shape != shape:
            wanted = f"an array of the shape {shape}" if shape else "one number"
            raise InputError(f"{self._name}.{method} returned {quoted(answer)}. Return {wanted}.")
        return array.astype(np.float64)

    def _view(self, x: Array) -> Array:
        view = x.reshape(self._shape)
        view.flags.writeable = False
        return view

    def _serve(self, node: int, x: int, out: int) -> int:
        return self.guard.fill(out, math.prod(self._shape[1:]), lambda: self.gradient(node, self._x_at(x)))

    def gradient(self, node: int, x: Array) -> Array:
        return self._checked("gradient", self._f.gradient(node, self._view(x)), self._shape[1:])

    def value(self, x: Array) -> float:
        return float(self._checked("value", self._f.value(self._view(x)), ()))

    def constants(self, names: Sequence[Any]) -> Array:
        answer = self._f.lipschitz(np.arange(len(names)))
        constants = self._checked("lipschitz", answer if np.ndim(answer) else [answer] * len(names), (len(names),))
        if (bad := ~((constants > 0) & (constants < np.inf))).any():
            raise InputError(
                f"Node {names[int(bad.argmax())]} has the Lipschitz constant {constants[bad.argmax()]:g}. "
                "Give a positive bound on its block's curvature."
            )
        return constants
