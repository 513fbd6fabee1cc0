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
    """The keywords of `Smooth`."""

    optimum: Number | None = Field(default=None, description="the optimal value")
    smoothness: Number | None = Field(default=None, gt=0, description="the Lipschitz constant of the whole gradient")
    convexity: Number | None = Field(default=None, gt=0, description="the modulus of strong convexity")


class Smooth(TokenProblem):
    """Your own smooth function f(x) of all nodes' variables, plus an optional penalty.

    Node i owns `x[i]`, and the token carries all of x. `x` has the shape (N,), or (N, n) if `f` has a `dimension` n.
    The function need not be convex.

    Parameters
    ----------
    f : object
        It has the methods `value(x)`, `gradient(node, x)` for that node's block, and `lipschitz(nodes)` for each
        block's Lipschitz constant. Nodes are numbered from 0, in the graph's order.
    start : array_like, optional
        The first x. By default it is 0.
    penalty : {"l1", "l0", "mcp", "scad"}, optional
        A penalty on each variable.
    lambda_ : float, default 0.01
        The penalty's strength.
    concavity : float, optional
        The parameter of MCP (by default 3) or of SCAD (3.7).
    lower, upper : float, optional
        Limits on every variable. A penalty that is not convex takes none.
    optimum : float, optional
        The optimal value. With it, a run reports its gap.
    smoothness : float, optional
        The Lipschitz constant of the whole gradient, for the bounds.
    convexity : float, optional
        The modulus of strong convexity, for the bounds.

    Raises
    ------
    InputError
        If `f` lacks a method, or a keyword is unknown or out of range.

    Examples
    --------
    With f(x) = ½ Σ (x_i − i)², the l1 penalty moves each x_i towards 0 by its strength.

    >>> import networkx as nx
    >>> import numpy as np
    >>> import netopt
    >>> class Distance:
    ...     def value(self, x):
    ...         return ((x - np.arange(3)) ** 2).sum() / 2
    ...
    ...     def gradient(self, node, x):
    ...         return x[node] - node
    ...
    ...     def lipschitz(self, nodes):
    ...         return 1.0
    >>> problem = netopt.Smooth(Distance(), penalty="l1", lambda_=0.5)
    >>> netopt.solve(nx.cycle_graph(3), problem).x.round(3).tolist()
    [0.0, 0.5, 1.5]
    """

    def __init__(self, f: Any, *, start: ArrayLike | None = None, **options: Any) -> None:
        self.f = f
        self.start = None if start is None else finite_array("start", start)
        self._shape = block_shape(f, ("value(x)", "gradient(node, x)", "lipschitz(nodes)"))
        settings = _SmoothSettings(**options)
        self._settings = settings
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
    """The f of a `Smooth`, with checks on what it returns.

    Kernels call its gradient at `address`, as the C function `int gradient(node, x, out)`.
    """

    def __init__(self, problem: Smooth, shape: tuple[int, ...]) -> None:
        self._f = problem.f
        self._shape = shape
        self._name = type(problem.f).__name__
        self._x_at = float_viewer(math.prod(shape))
        self.guard = Guard()
        self.address = self.guard.callback(self._write_gradient)

    def _checked(self, method: str, answer: Any, shape: tuple[int, ...]) -> Array:
        """Return what a method of f returned as floats, and refuse it unless it is numbers of this shape."""
        array = np.asarray(answer)
        if array.dtype.kind not in "fiu" or array.shape != shape:
            wanted = f"an array of the shape {shape}" if shape else "one number"
            raise InputError(f"{self._name}.{method} returned {quoted(answer)}. Return {wanted}.")
        return array.astype(np.float64)

    def _read_only(self, x: Array) -> Array:
        """Return a view of x in the user's shape, which f cannot change."""
        view = x.reshape(self._shape)
        view.flags.writeable = False
        return view

    def _write_gradient(self, node: int, x: int, out: int) -> int:
        """Write a node's gradient for a kernel. `x` and `out` are addresses."""
        return self.guard.fill(out, math.prod(self._shape[1:]), lambda: self.gradient(node, self._x_at(x)))

    def gradient(self, node: int, x: Array) -> Array:
        """Return the gradient of f in a node's block, at the flat vector x of all variables."""
        return self._checked("gradient", self._f.gradient(node, self._read_only(x)), self._shape[1:])

    def value(self, x: Array) -> float:
        """Return f at the flat vector x of all variables."""
        return float(self._checked("value", self._f.value(self._read_only(x)), ()))

    def constants(self, names: Sequence[Any]) -> Array:
        """Return the Lipschitz constant of each node's block. `names` are those of all nodes."""
        answer = self._f.lipschitz(np.arange(len(names)))
        if np.ndim(answer) == 0:
            answer = [answer] * len(names)
        constants = self._checked("lipschitz", answer, (len(names),))
        bad = ~((constants > 0) & (constants < np.inf))
        if bad.any():
            raise InputError(
                f"Node {names[int(bad.argmax())]} has the Lipschitz constant {constants[bad.argmax()]:g}. "
                "Give a positive bound on its block's curvature."
            )
        return constants
