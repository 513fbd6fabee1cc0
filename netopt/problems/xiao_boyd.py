"""The test costs of Xiao and Boyd, which are (28) in Necoara, Nesterov and Glineur."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netopt.arrays import Array, pieces
from netopt.compiled.elementary import exp, softplus
from netopt.compiled.jit import inline, kernel
from netopt.compiled.lanes import LANES, fill, lanes_at, new_panel, store
from netopt.errors import InputError
from netopt.problems.batches import PARAMETERS, Pointer
from netopt.problems.costs import AddUp, BuiltIn, Kernels, Optimum, finite_array, require_drawable, require_positive

_A, _B, _C, _D = range(1 + PARAMETERS, 5 + PARAMETERS)
_MOST_ITERATIONS = 400
_EPSILON = 2.0**-52


@inline
def _cost(row: Pointer, first: int) -> Any:
    x = row[first]
    offset = row[first] - row[first + _C]
    return 0.5 * row[first + _A] * (offset * offset) + softplus(row[first + _B] * (x - row[first + _D]))


@inline
def _slope(row: Pointer, first: int) -> Any:
    x = row[first]
    b = row[first + _B]
    return row[first + _A] * (x - row[first + _C]) + b / (1.0 + exp(b * (row[first + _D] - x)))


def _value(rows: Pointer, width: int, _: int, nodes: Pointer, count: int, out: Pointer) -> int:
    panel = new_panel()
    for first in range(0, count, LANES):
        fill(panel, rows, width, nodes, first, 1, count - first)
        store(_cost(panel, 0), out, first, count - first)
    return 0


def _gradient(rows: Pointer, width: int, _: int, nodes: Pointer, count: int, out: Pointer) -> int:
    if count <= 2:
        for t in range(count):
            out[t] = _slope(rows, nodes[t] * width)
        return 0
    panel = new_panel()
    for first in range(0, count, LANES):
        fill(panel, rows, width, nodes, first, 1, count - first)
        store(_slope(panel, 0), out, first, count - first)
    return 0


def _panel_gradient(panels: Pointer, count: int, out: Pointer) -> int:
    for k in range(count):
        lanes_at(out, 0)[k] = _slope(lanes_at(panels, 0), k * LANES)
    return 0


@inline
def _newton_or_bisect(point: Any, excess: Any, slope: Any, low: Any, high: Any, last_step: Any) -> Any:
    """Newton's step on an increasing function, unless it leaves the bracket or shrinks too slowly."""
    newton = point - excess / slope
    return newton if low <= newton <= high and 2 * abs(newton - point) <= last_step else 0.5 * (low + high)


@kernel
def _respond(parameters: Array, weights: Array, price: float, x: Array, curvature: Array) -> None:
    """Set each x_i to the root of f_i′(x) = w_i · price, starting from where it is."""
    for i in range(len(x)):
        a = parameters[i, 0]
        b = parameters[i, 1]
        c = parameters[i, 2]
        d = parameters[i, 3]
        wanted = weights[i] * price
        low = c + (wanted - max(b, 0.0)) / a
        high = c + (wanted - min(b, 0.0)) / a
        point = min(max(x[i], low), high)
        step = 2 * (high - low)
        for _ in range(_MOST_ITERATIONS):
            share = 1.0 / (1.0 + math.exp(min(b * (d - point), 700.0)))
            excess = a * (point - c) + b * share - wanted
            curvature[i] = a + b * b * share * (1.0 - share)
            if abs(excess) <= 4 * _EPSILON * (abs(wanted) + abs(b) + a * abs(c) + curvature[i] * abs(point)):
                break
            low, high = (point, high) if excess < 0 else (low, point)
            following = _newton_or_bisect(point, excess, curvature[i], low, high, step)
            point, step = following, abs(following - point)
        x[i] = point


def _optimum(parameters: Array, weights: Array, total: Array, add_up: AddUp) -> Optimum:
    """Safeguarded Newton on the price, at which the nodes' responses must meet the constraint."""
    parts: list[Any] = [(piece, weights[piece], *parameters[piece, :4].T) for piece in pieces(len(weights))]
    centre, slope, least, most = add_up(
        np.column_stack([w * c, w**2 / a, np.minimum(w * b / a, 0), np.maximum(w * b / a, 0)])
        for _, w, a, b, c, _ in parts
    )
    low = (total[0] - centre + least) / slope
    high = (total[0] - centre + most) / slope
    price = 0.5 * (low + high)
    step = 2 * (high - low)
    x = parameters[:, 2].copy()

    def responses() -> Iterator[Array]:
        for piece, w, *_ in parts:
            curvature = _respond_in_place(parameters[piece], w, price, x[piece])
            yield np.column_stack([w * x[piece], w**2 / curvature, abs(w * x[piece])])

    for _ in range(_MOST_ITERATIONS):
        supply, slope, size = add_up(responses())
        excess = supply - total[0]
        if not abs(excess) > 16 * _EPSILON * (size + abs(price) * slope) or step == 0:
            break
        low, high = (price, high) if excess < 0 else (low, price)
        following = _newton_or_bisect.py_func(price, excess, slope, low, high, step)  # type: ignore[attr-defined]
        price, step = following, abs(following - price)
    values = (0.5 * a * (x[i] - c) ** 2 + np.logaddexp(0, b * (x[i] - d)) for i, _, a, b, c, d in parts)
    # The dual value, whose error is of second order in that of the price.
    return Optimum(float(add_up(part[:, None] for part in values)[0] - price * excess), np.array([price]))


def _respond_in_place(parameters: Array, weights: Array, price: float, x: Array) -> Array:
    """Return the curvatures."""
    curvature = np.empty(len(x))
    _respond(parameters, weights, price, x, curvature)
    return curvature


def _best_x(parameters: Array, weights: Array, price: Array) -> Array:
    x = parameters[:, 2].copy()
    for piece in pieces(len(x)):
        _respond_in_place(parameters[piece], weights[piece], price[0], x[piece])
    return x[:, None]


def draw_parameters(nodes: int, seed: int | None) -> dict[str, Array]:
    """The paper's instance. It prints [−15, 15] for a too, but a negative a is not convex."""
    rng = np.random.default_rng(seed)
    return {name: rng.uniform(0 if name == "a" else -15, 15, nodes) for name in "abcd"}


class XiaoBoyd(BuiltIn):
    """f_i(x) = ½ a_i (x − c_i)² + ln(1 + exp(b_i (x − d_i))), with a_i > 0 and L_i = a_i + b_i² / 4.

    Each parameter has one entry a node, in the graph's order, or is one number for all.
    """

    _kernels = Kernels(_value, _gradient, _optimum, _best_x, panel_gradient=_panel_gradient)

    def __init__(self, a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike) -> None:
        given = [finite_array(name, values) for name, values in zip("abcd", (a, b, c, d), strict=True)]
        shapes = {values.shape for values in given} - {()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
            found = ", ".join(str(values.shape) for values in given)
            raise InputError(f"a, b, c and d have the shapes {found}. Give each one number a node.")
        require_positive("a", given[0])
        self.a, self.b, self.c, self.d = (np.broadcast_to(values, shape) for values in given)
        self._size = shape[0]

    @classmethod
    def random(cls, nodes: int, seed: int = 0) -> "XiaoBoyd":
        """The instance that a config with this seed draws: a in [0, 15], and b, c and d in [−15, 15]."""
        require_drawable(nodes, 4)
        return cls(**draw_parameters(nodes, seed))

    def _parameters(self, nodes: Array) -> list[Array]:
        return [values[nodes, None] for values in (self.a, self.b, self.c, self.d)]

    def _lipschitz(self, nodes: Array) -> Array:
        return self.a[nodes] + self.b[nodes] ** 2 / 4

    def _convexity(self, nodes: Array) -> Array:
        return self.a[nodes]


class Drawn(BuiltIn):
    """The instance of `draw_parameters`. A rank draws it piece by piece, and keeps what its own nodes need."""

    _kernels = XiaoBoyd._kernels

    def __init__(self, nodes: int, seed: int) -> None:
        self._size = nodes
        self._seed = seed

    def _column(self, k: int, nodes: Array) -> Array:
        """`nodes` are in rising order."""
        values = np.empty(len(nodes))
        ends = np.searchsorted(nodes, np.array([0, *(piece.stop for piece in pieces(self._size))], nodes.dtype))
        for piece, first, end in zip(pieces(self._size), ends, ends[1:], strict=False):
            if first < end:
                rng = np.random.Generator(np.random.PCG64(self._seed).advance(k * self._size + piece.start))
                drawn = rng.uniform(-15 if k else 0, 15, piece.stop - piece.start)
                values[first:end] = drawn[nodes[first:end] - piece.start]
        return values

    def _sample(self, nodes: Array) -> list[Any]:
        return [self._size, self._seed]

    def _parameters(self, nodes: Array) -> list[Array]:
        return [self._column(k, nodes)[:, None] for k in range(4)]

    def _lipschitz(self, nodes: Array) -> Array:
        return self._column(0, nodes) + self._column(1, nodes) ** 2 / 4

    def _convexity(self, nodes: Array) -> Array:
        return self._column(0, nodes)
