"""The test costs of Xiao and Boyd, which are (28) in Necoara, Nesterov and Glineur.

A row's parameters are a, b, c and d. `netopt.problems.batches` describes the arguments of the kernels.
"""

import math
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

#: The columns of a row that hold the four parameters.
_A, _B, _C, _D = range(1 + PARAMETERS, 5 + PARAMETERS)
_MOST_ITERATIONS = 400  # of a search for a root
_EPSILON = 2.0**-52
_LARGEST_EXPONENT = 700.0  # so that exp does not overflow
_MOST_WITHOUT_PANEL = 2  # so few gradients are quicker one by one than in a panel
_LARGEST_DRAWN = 15  # the size of a random parameter


@inline
def _cost(row: Pointer, first: int) -> Any:
    """Return the cost of the row that begins at `row[first]`. For a panel, return that of each lane."""
    x = row[first]
    offset = x - row[first + _C]
    return 0.5 * row[first + _A] * (offset * offset) + softplus(row[first + _B] * (x - row[first + _D]))


@inline
def _slope(row: Pointer, first: int) -> Any:
    """Return the derivative of the cost of the row that begins at `row[first]`. For a panel, return each lane's."""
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
    if count <= _MOST_WITHOUT_PANEL:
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
    """Return the next guess at the root of an increasing function, which is `excess` at `point`.

    That is Newton's, unless it leaves the bracket or its steps shrink too slowly. Then it is the bracket's middle.
    """
    newton = point - excess / slope
    return newton if low <= newton <= high and 2 * abs(newton - point) <= last_step else 0.5 * (low + high)


@kernel
def _solve_for_price(parameters: Array, weights: Array, price: float, x: Array, curvature: Array) -> None:
    """Set each x_i to the root of f_i′(x) = w_i · price, starting from where it is. Fill in each f_i″ there."""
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
            sigmoid = 1.0 / (1.0 + math.exp(min(b * (d - point), _LARGEST_EXPONENT)))
            excess = a * (point - c) + b * sigmoid - wanted
            curvature[i] = a + b * b * sigmoid * (1.0 - sigmoid)
            if abs(excess) <= 4 * _EPSILON * (abs(wanted) + abs(b) + a * abs(c) + curvature[i] * abs(point)):
                break
            if excess < 0:
                low = point
            else:
                high = point
            following = _newton_or_bisect(point, excess, curvature[i], low, high, step)
            step = abs(following - point)
            point = following
        x[i] = point


def _optimum(parameters: Array, weights: Array, total: Array, add_up: AddUp) -> Optimum:
    """Return the optimum, by safeguarded Newton steps on the price at which the nodes' best x meet the constraint."""
    parts = pieces(len(weights))
    centre, slope, least, most = add_up(_bracket_terms(parameters[part], weights[part]) for part in parts)
    low = (total[0] - centre + least) / slope
    high = (total[0] - centre + most) / slope
    price = 0.5 * (low + high)
    step = 2 * (high - low)
    x = _centres(parameters)

    def supply_terms(part: slice) -> Array:
        """Move some nodes to the price. Return their terms of the constraint, with each one's slope and size."""
        w = weights[part]
        curvature = _move_to_price(parameters[part], w, price, x[part])
        return np.column_stack([w * x[part], w**2 / curvature, abs(w * x[part])])

    for _ in range(_MOST_ITERATIONS):
        supply, slope, size = add_up(map(supply_terms, parts))
        excess = supply - total[0]
        if not abs(excess) > 16 * _EPSILON * (size + abs(price) * slope) or step == 0:
            break
        if excess < 0:
            low = price
        else:
            high = price
        following = _newton_or_bisect.py_func(price, excess, slope, low, high, step)  # type: ignore[attr-defined]
        step = abs(following - price)
        price = following
    (cost,) = add_up(_costs_at(parameters[part], x[part])[:, None] for part in parts)
    # The dual value, whose error is of second order in that of the price.
    return Optimum(float(cost - price * excess), np.array([price]))


def _bracket_terms(parameters: Array, weights: Array) -> Array:
    """Return the terms of four sums that bracket the price, since the logarithm's slope lies between 0 and b."""
    a, b, c, _ = parameters.T
    shift = weights * b / a
    return np.column_stack([weights * c, weights**2 / a, np.minimum(shift, 0), np.maximum(shift, 0)])


def _costs_at(parameters: Array, x: Array) -> Array:
    a, b, c, d = parameters.T
    return 0.5 * a * (x - c) ** 2 + np.logaddexp(0, b * (x - d))


def _centres(parameters: Array) -> Array:
    """Return a copy of each node's c, at which the search for its best x starts."""
    _, _, c, _ = parameters.T
    return c.copy()


def _move_to_price(parameters: Array, weights: Array, price: float, x: Array) -> Array:
    """Set each x_i to the best one at this price, and return the costs' curvatures there."""
    curvature = np.empty(len(x))
    _solve_for_price(parameters, weights, price, x, curvature)
    return curvature


def _best_x(parameters: Array, weights: Array, price: Array) -> Array:
    x = _centres(parameters)
    for piece in pieces(len(x)):
        _move_to_price(parameters[piece], weights[piece], price[0], x[piece])
    return x[:, None]


def draw_parameters(nodes: int, seed: int | None) -> dict[str, Array]:
    """Draw the arguments of `XiaoBoyd`, as the paper's experiments do."""
    rng = np.random.default_rng(seed)
    return {name: _draw(rng, name, nodes) for name in "abcd"}


def _draw(rng: np.random.Generator, name: str, count: int) -> Array:
    """Draw values of one parameter. The paper prints [−15, 15] for a too, but a negative a is not convex."""
    least = 0 if name == "a" else -_LARGEST_DRAWN
    return rng.uniform(least, _LARGEST_DRAWN, count)


class XiaoBoyd(BuiltIn):
    """The scalar costs f_i(x) = ½ a_i (x − c_i)² + ln(1 + exp(b_i (x − d_i))), of Xiao and Boyd.

    They are (28) in Necoara, Nesterov and Glineur, and have the Lipschitz constants L_i = a_i + b_i² / 4. Each
    parameter has an entry for each node, in the graph's order, or is one number for all. At least one must be a list.

    Parameters
    ----------
    a : float or array_like
        The curvature of the quadratic term, above 0.
    b : float or array_like
        The steepness of the logarithmic term.
    c : float or array_like
        The centre of the quadratic term.
    d : float or array_like
        The point at which the logarithmic term bends.

    Attributes
    ----------
    a, b, c, d : numpy.ndarray
        The parameters, with an entry for each node.

    Raises
    ------
    InputError
        If a number is not finite, the lengths differ, or an a_i is not above 0.

    Examples
    --------
    Three equal costs share a total of 3 equally. The optimum is 3 (½ + ln 2).

    >>> import networkx as nx
    >>> import netopt
    >>> cost = netopt.XiaoBoyd(a=[1, 1, 1], b=2, c=0, d=1)
    >>> problem = netopt.Allocation(cost, total=3, start=[3, 0, 0])
    >>> result = netopt.solve(nx.path_graph(3), problem, stop=netopt.Stop(gap=1e-10))
    >>> result.x.round(3).tolist(), round(result.optimum, 4)
    ([1.0, 1.0, 1.0], 3.5794)
    """

    _kernels = Kernels(_value, _gradient, _optimum, _best_x, panel_gradient=_panel_gradient)

    def __init__(self, a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike) -> None:
        given = [finite_array(name, values) for name, values in zip("abcd", (a, b, c, d), strict=True)]
        shapes = [values.shape for values in given if values.ndim]
        if len(set(shapes)) != 1 or len(shapes[0]) != 1:
            found = ", ".join(str(values.shape) for values in given)
            raise InputError(f"a, b, c and d have the shapes {found}. Give each one number a node.")
        require_positive("a", given[0])
        (self._size,) = shapes[0]
        self.a, self.b, self.c, self.d = (np.broadcast_to(values, self._size) for values in given)

    @classmethod
    def random(cls, nodes: int, seed: int = 0) -> "XiaoBoyd":
        """Draw the costs that a config with this seed draws: a uniformly from [0, 15], and b, c and d from [−15, 15].

        Parameters
        ----------
        nodes : int
            The number of nodes.
        seed : int, default 0
            The seed of the draw.

        Returns
        -------
        XiaoBoyd
            The costs.

        Raises
        ------
        InputError
            If `nodes` is not a whole number of 1 or more, or the costs would not fit in memory.

        Examples
        --------
        >>> import netopt
        >>> cost = netopt.XiaoBoyd.random(30, seed=1)
        >>> cost.a.shape, bool(0 < cost.a.min() <= cost.a.max() <= 15)
        ((30,), True)
        """
        require_drawable(nodes, floats_each=4)
        return cls(**draw_parameters(nodes, seed))

    def _parameters(self, nodes: Array) -> list[Array]:
        return [values[nodes, None] for values in (self.a, self.b, self.c, self.d)]

    def _lipschitz(self, nodes: Array) -> Array:
        return self.a[nodes] + self.b[nodes] ** 2 / 4

    def _convexity(self, nodes: Array) -> Array:
        return self.a[nodes]


class RandomXiaoBoyd(BuiltIn):
    """The costs of `draw_parameters`, which a rank draws piece by piece, to keep only those of its own nodes."""

    _kernels = XiaoBoyd._kernels

    def __init__(self, nodes: int, seed: int) -> None:
        self._size = nodes
        self._seed = seed

    def _column(self, name: str, nodes: Array) -> Array:
        """Return one parameter of `nodes`, which are in rising order. Pieces without any of them are skipped."""
        drawn_before = "abcd".index(name) * self._size
        parts = pieces(self._size)
        bounds = np.array([0, *(part.stop for part in parts)], nodes.dtype)
        ends = np.searchsorted(nodes, bounds)
        values = np.empty(len(nodes))
        for part, first, end in zip(parts, ends[:-1], ends[1:], strict=True):
            if first < end:
                rng = np.random.Generator(np.random.PCG64(self._seed).advance(drawn_before + part.start))
                drawn = _draw(rng, name, part.stop - part.start)
                values[first:end] = drawn[nodes[first:end] - part.start]
        return values

    def _sample(self, nodes: Array) -> list[Any]:
        return [self._size, self._seed]

    def _parameters(self, nodes: Array) -> list[Array]:
        return [self._column(name, nodes)[:, None] for name in "abcd"]

    def _lipschitz(self, nodes: Array) -> Array:
        return self._column("a", nodes) + self._column("b", nodes) ** 2 / 4

    def _convexity(self, nodes: Array) -> Array:
        return self._column("a", nodes)
