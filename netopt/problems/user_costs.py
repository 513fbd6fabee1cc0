"""The user's own costs: NumPy code behind the same two C functions that the built-in ones have."""

import functools
from collections.abc import Hashable, Sequence
from numbers import Real

import numpy as np

from netopt.arrays import Array
from netopt.compiled.callbacks import Guard
from netopt.compiled.jit import at, kernel
from netopt.compiled.native import indices_at
from netopt.errors import InputError, quoted
from netopt.problems.batches import PROTOTYPE
from netopt.problems.costs import Cost, Optimum

_PROBED_NODES = 200


@kernel
def _gather(rows: Array, numbers: Array, address: float, nodes: Array, x: Array) -> None:
    """Copy out the number and the x of each row that is listed at `address`."""
    listed = indices_at(address)
    n = len(x) // max(len(nodes), 1)
    all_nodes = len(numbers) == 0 or numbers[-1] == len(numbers) - 1  # then a row's number is its node's
    for t in range(len(nodes)):
        nodes[at(t)] = listed[t] if all_nodes else numbers[listed[t]]
        if n == 1:
            x[at(t)] = rows[listed[t], 0]
        else:
            for k in range(n):
                x[at(t * n + k)] = rows[listed[t], at(k)]


class UserCost:
    """Calls a `Cost` for one rank's nodes, and checks the shape of what comes back."""

    def __init__(self, cost: Cost, shape: tuple[int, ...], nodes: Array, rows: Array) -> None:
        self._cost = cost
        self._shape = shape
        self._nodes = nodes.astype(np.int64)
        self._x = rows[:, : shape[0]] if shape else rows[:, 0]
        self._rows = rows
        self.name = type(cost).__name__
        self.guard = Guard()
        self.value, self.gradient = (PROTOTYPE(functools.partial(self._serve, which)) for which in (False, True))

    def _serve(self, of_gradient: bool, _: int, __: int, dimension: int, listed: int, count: int, out: int) -> int:
        def compute() -> Array:
            nodes = np.empty(count, np.int64)
            x = np.empty(count * dimension)
            _gather(self._rows, self._nodes, float(listed), nodes, x)
            return (self._gradient if of_gradient else self._value)(nodes, x.reshape(count, *self._shape))

        return self.guard.fill(out, count * dimension if of_gradient else count, compute)

    def _checked(self, method: str, answer: object, shape: tuple[int, ...]) -> Array:
        if getattr(answer, "shape", None) != shape or getattr(answer, "dtype", None) != np.float64:
            array = np.asarray(answer)
            if array.dtype.kind not in "fiu":
                raise InputError(f"{self.name}.{method} returned {quoted(answer)}. Return an array of real numbers.")
            if array.shape != shape:
                raise InputError(
                    f"{self.name}.{method} returned the shape {array.shape} for {shape[0]} nodes. Return {shape}."
                )
            return array.astype(np.float64)
        return np.asarray(answer)

    def _value(self, nodes: Array, x: Array) -> Array:
        return self._checked("value", self._cost.value(nodes, x), nodes.shape)

    def _gradient(self, nodes: Array, x: Array) -> Array:
        return self._checked("gradient", self._cost.gradient(nodes, x), x.shape)

    def constants(self, method: str) -> Array | None:
        """What a method of the nodes alone returns, if the cost has it."""
        if not callable(getattr(self._cost, method, None)):
            return None
        if not len(self._nodes):
            return np.empty(0)
        answer = getattr(self._cost, method)(self._nodes.copy())
        one_for_all = isinstance(answer, Real)
        return self._checked(method, [answer] * len(self._nodes) if one_for_all else answer, self._nodes.shape)

    def optimum(self) -> Optimum | None:
        value = getattr(self._cost, "optimum", None)
        if value is not None and not (isinstance(value, Real) and np.isfinite(float(value))):
            raise InputError(f"{self.name}.optimum is {quoted(value)}. Set it to the optimal value, or to None.")
        return None if value is None else Optimum(float(value))

    def cost_warnings(self, names: Sequence[Hashable], lipschitz: Array) -> dict[str, str]:
        """What a trial near the start says against the cost, by the kind of fault."""
        rows = np.arange(len(self._nodes))[:: len(self._nodes) // _PROBED_NODES + 1]
        if not len(rows):
            return {}
        nodes = self._nodes[rows]
        x = self._x[rows]
        direction = np.random.default_rng(0).standard_normal(x.shape)
        step = 1e-4 * (1 + abs(x)) * direction

        def per_node(values: Array) -> Array:
            return values.reshape(len(nodes), -1).sum(axis=1)

        def both(which: Array, points: Array) -> tuple[Array, Array]:
            return self._value(which.copy(), points.copy()).copy(), self._gradient(which.copy(), points.copy()).copy()

        (low, low_gradient) = both(nodes, x - step)
        (high, high_gradient) = both(nodes, x + step)
        alone = [both(nodes[[r]], (x + step)[[r]]) for r in range(len(nodes))]
        rise = high - low
        turn = high_gradient - low_gradient
        length = per_node(step**2)
        slack = 1e-12 * (abs(low) + abs(high)) + 1e-3 * abs(rise) + abs(per_node(turn * step))
        noise = 1e-12 * np.sqrt(per_node(high_gradient**2))
        faults = {
            "gives another answer for node {} alone than in a batch, so results may change with the number of "
            "ranks. Compute each row from that row only.": np.array(
                [v[0] != high[r] or (g[0] != high_gradient[r]).any() for r, (v, g) in enumerate(alone)]
            ),
            "has a gradient that does not match its value at node {}. Check the derivative.": (
                abs(rise - per_node((low_gradient + high_gradient) * step)) > slack
            ),
            "curves more than its Lipschitz constant allows at node {}, so the run may diverge. Raise it.": (
                np.sqrt(per_node(turn**2)) > 2.002 * lipschitz[rows] * np.sqrt(length) + noise
            ),
            "is not convex at node {}, so the run may not find the optimum.": (
                per_node(turn * step) < -noise * np.sqrt(length)
            ),
        }
        return {
            text: f"{self.name} {text.format(names[nodes[at.argmax()]])}" for text, at in faults.items() if at.any()
        }
