"""What a cost is: the user's own class, or a built-in one with compiled kernels and an exact optimum."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple, Protocol

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, quoted
from netopt.inputs.memory import require_memory

#: Sums each column of a matrix over the rows of all ranks, exactly. It may come in pieces. Every rank must call it.
AddUp = Callable[[Array | Iterable[Array]], Array]


class Cost(Protocol):
    """Your own convex, smooth costs f_i, on batches of nodes.

    `nodes` holds positions in the graph's order of nodes, and row r of `x` belongs to `nodes[r]`.
    `x` has the shape (m,). For blocks, give the object a `dimension` n, and `x` has the shape (m, n).
    An attribute `optimum`, if there is one, is the known optimal value. The bounds also use the methods
    `strong_convexity(nodes)` and `level_radius(nodes)`, if there are any.
    """

    def value(self, nodes: Array, x: Array) -> Array:
        """f_i(x_i), with the shape (m,)."""

    def gradient(self, nodes: Array, x: Array) -> Array:
        """∇f_i(x_i), with the shape of `x`."""

    def lipschitz(self, nodes: Array) -> Array:
        """An upper bound on each f_i's curvature, with the shape (m,)."""


class Optimum(NamedTuple):
    value: float
    price: Array | None = None


class Kernels(NamedTuple):
    """A built-in cost's code, which holds no node's data."""

    value: Callable[..., int]  # see `netopt.problems.batches`
    gradient: Callable[..., int]
    optimum: Callable[[Array, Array, Array, AddUp], Optimum] | None  # from parameters, weights and the total
    respond: Callable[[Array, Array, Array], Array] | None  # from parameters, weights and a price, the best x
    separable: bool = True  # in a block's coordinates, so that the best x within limits is the best one clipped
    panel_gradient: Callable[..., int] | None = None  # of a scalar cost


class BuiltIn:
    """The parameters of all nodes, from which each rank takes its own."""

    dimension: int | None = None
    _kernels: Kernels
    _size: int

    def _sample(self, nodes: Array) -> list[Any]:
        """What tells it from other costs."""
        return self._parameters(nodes)

    def _part(self, nodes: Array) -> "BuiltIn | None":
        """If the parameters point to data, a cost of these nodes alone, which holds that."""
        return None

    def _parameters(self, nodes: Array) -> list[Array]:
        """Blocks of columns, with a row for each of `nodes`."""
        raise NotImplementedError

    def _lipschitz(self, nodes: Array) -> Array:
        raise NotImplementedError

    def _convexity(self, nodes: Array) -> Array | None:
        return None


def finite_array(name: str, values: Any) -> Array:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, np.float64, copy=None)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {quoted(values)}. Give real numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name}{place or ''} is {array[tuple(place)]}. Give a finite number.")
    return array


def block_shape(cost: Any, methods: Sequence[str]) -> tuple[int, ...]:
    """The shape of one node's x, once the object is known to have `methods`."""
    if isinstance(cost, type):
        raise InputError(f"The cost is the class {cost.__name__} itself. Pass an instance: {cost.__name__}(…).")
    for method in methods:
        if not callable(getattr(cost, method.partition("(")[0], None)):
            raise InputError(f"The cost {type(cost).__name__} has no method {method}. Add it.")
    dimension = getattr(cost, "dimension", None)
    if dimension is not None and not (isinstance(dimension, Integral) and int(dimension) >= 1):
        raise InputError(f"The cost's dimension is {quoted(dimension)}. Set it to a whole number of 1 or more.")
    return () if dimension is None else (int(dimension),)


def require_drawable(nodes: Any, floats_each: int) -> None:
    """Before the parameters of so many nodes are drawn."""
    if not (isinstance(nodes, Integral) and int(nodes) >= 1):
        raise InputError(f"nodes is {quoted(nodes)}. Give a whole number of 1 or more.")
    require_memory(8 * floats_each * int(nodes), f"The costs of {nodes:,} nodes", "Ask for fewer.")


def require_positive(name: str, values: Array) -> None:
    if (values <= 0).any():
        place = np.argwhere(values <= 0)[0].tolist()
        raise InputError(f"{name}{place or ''} is {values[tuple(place)]:g}, {NOT_CONVEX}")


NOT_CONVEX = "so the cost is not strictly convex. Give a curvature above 0."
