"""Between the engine's kernels and a user's method: rules that call back into Python, and the nodes shown there."""

import copy
import functools
import math
from collections.abc import Callable, Hashable
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.callbacks import float_viewer
from netopt.compiled.jit import at, signed
from netopt.compiled.native import call
from netopt.errors import InputError, quoted
from netopt.language.attributes import AttributeChanges, stand_in_for
from netopt.language.base_classes import Node
from netopt.language.vector_methods import VectorContext
from netopt.network.mixing_weights import mixing_weights
from netopt.problems.node_costs import LocalProblem
from netopt.problems.penalties import convex_prox

#: The calls into Python. A token's visit is a move.
SEND, DECIDE, MOVE = range(3)


class OwnRule(NamedTuple):
    """For all three patterns. Python is given the addresses of a node's row and of a message."""

    address: np.uint64
    width: int
    rows: Array
    step: Array
    inbox: Array  # for each arc, the message and then whether it came

    def message_width(self) -> int:
        return self.width

    def begin(self, step: int) -> None:
        self.step[0] = step

    def offer(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        call(self.address, (signed(SEND), row, message))

    def announce(self, place: int, row: Array, gradient: Array, message: Array) -> None:
        call(self.address, (signed(SEND), row, message))

    def decide(self, message: Array) -> None:
        call(self.address, (signed(DECIDE), message, message))

    def hear(self, arc: int, own: Array, heard: Array, total: Array) -> None:
        for k in range(self.width):
            self.inbox[at(arc), at(k)] = heard[at(k)]
        self.inbox[at(arc), at(self.width)] = 1.0

    def move(self, place: int, row: Array, gradient: Array, reply: Array) -> None:
        call(self.address, (signed(MOVE), row, reply))

    def visit(self, node: int, token: Array, step: int) -> None:
        self.step[0] = step
        call(self.address, (signed(MOVE), self.rows[at(node)], token))


class Form:
    """The shapes of a message, as a first one shows them."""

    def __init__(self, source: str, sample: Any) -> None:
        self._source = source
        self._several = isinstance(sample, tuple)
        self._shapes = [part.shape for part in self._parts(sample)]
        ends = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()
        self._spans = [slice(*pair) for pair in pairwise(ends)]
        self.width = ends[-1]
        if not self.width:
            raise InputError(f"{source} returned {quoted(sample)}. Return at least one number.")

    def _parts(self, message: Any) -> list[Array]:
        parts = [np.asarray(part) for part in (message if isinstance(message, tuple) else (message,))]
        if any(part.dtype.kind not in "fiub" for part in parts):
            raise InputError(
                f"{self._source} returned {quoted(message)}. Return a number, an array or a tuple of those."
            )
        return parts

    def packed(self, message: Any) -> Array:
        parts = self._parts(message)
        if (shapes := [part.shape for part in parts]) != self._shapes:
            raise InputError(f"{self._source} returned the shapes {self._shapes}, and then {shapes}. Keep to one form.")
        return np.concatenate(parts, axis=None)

    def unpacked(self, floats: Array) -> Any:
        parts = [floats[span].reshape(shape).copy()[()] for span, shape in zip(self._spans, self._shapes, strict=True)]
        return tuple(parts) if self._several else parts[0]


class Bridge:
    """A node is made anew for each call, from copies of its own numbers, and written back after it."""

    def __init__(self, method: Any, context: VectorContext, problem: LocalProblem) -> None:
        self.method = copy.copy(method)
        self.title = type(method).__name__
        self._problem = problem
        vars(self.method)["_running"] = True
        #: Of the method's attributes, from when its nodes have started.
        self.watch: AttributeChanges | None = None
        self._context = context
        self._n = problem.dimension
        self._step = np.zeros(1, np.int64)
        self._columns = {"x": 0} | {name: problem.first_spare + k * self._n for k, name in enumerate(method.memory)}
        self._largest_lipschitz = float(context.constants.max())
        self._neighbours = functools.cache(self._mixing)
        self._out_degrees = context.network.outward.degrees()
        self._lipschitz = problem.lipschitz()

    def rule(self, width: int, calls: dict[int, Callable[[int, Array], None]], arcs: int = 0) -> OwnRule:
        """Each call gets a node's row number and the message."""
        rows = self._problem.rows
        guard = self._problem.guard
        message_at = float_viewer(width)
        first = rows.ctypes.data
        stride = 8 * rows.shape[1]

        def serve(which: int, row: int, message: int) -> int:
            guard.attempt(lambda: calls[which]((row - first) // stride, message_at(message)), None)
            return 0

        for row in range(len(rows)):
            self.at_node(row, self.method.start)
        self.watch = AttributeChanges(self.method)
        return OwnRule(np.uint64(guard.callback(serve)), width, rows, self._step, np.zeros((arcs, width + 1)))

    def _mixing(self, node: int) -> dict[Hashable, float]:
        network = self._context.network
        one = np.array([node])
        sources = network.inward.arcs_from(one)[1].tolist()
        weights = mixing_weights(network.inward, one).tolist()
        return {network.names[source]: weight for source, weight in zip(sources, weights, strict=True)}

    def _prox(self, x: Any, step: float) -> Array:
        return convex_prox(self._context.own_penalty, np.asarray(x, float), step)

    def trial(self, name: str) -> tuple[Any, Any]:
        """Return a copy of the method, and the message that its call `name` gives, which shows the form of all.

        The call is on a stand-in for the first node, which every rank can make.
        """
        method = stand_in_for(self.method)
        node = self._node(0, 1.0, 1.0, {name: np.ones(self._n) for name in self._columns})
        node.gradient = lambda x=None: np.ones(self._n)
        node.value = lambda x=None: 1.0
        with np.errstate(all="ignore"):
            method.start(node)
            return method, getattr(method, name)(node)

    def _node(self, node: int, weight: float, lipschitz: float, vectors: dict[str, Array]) -> Any:
        network = self._context.network
        shown = _Shown(lambda: self._neighbours(node))
        vars(shown).update(
            vectors,
            name=network.names[node],
            step=int(self._step[0]),
            out_degree=int(self._out_degrees[node]),
            weight=weight,
            lipschitz=lipschitz,
            largest_lipschitz=self._largest_lipschitz,
            nodes=network.nodes,
            prox=self._prox,
        )
        return shown

    def at_node(self, row: int, action: Callable[..., Any], *arguments: Any) -> Any:
        problem = self._problem
        n = self._n
        numbers = problem.rows[row]
        vectors = {name: numbers[column : column + n].copy() for name, column in self._columns.items()}
        node = self._node(int(problem.nodes[row]), float(problem.weights[row]), float(self._lipschitz[row]), vectors)
        node.gradient = lambda x=None: problem.evaluate_one(row, node.x if x is None else x, of_gradient=True)
        node.value = lambda x=None: float(problem.evaluate_one(row, node.x if x is None else x, of_gradient=False)[0])
        names = set(vars(node))
        answer = action(node, *arguments)
        self._store(node, names, self._columns, numbers, "memory")
        return answer

    def _store(self, holder: Any, names: set[str], columns: dict[str, int], numbers: Array, declared: str) -> None:
        if new := vars(holder).keys() - names:
            raise InputError(
                f"{self.title} sets {new.pop()}, which would be forgotten. Name it in the class's {declared}."
            )
        for name, column in columns.items():
            try:
                numbers[column : column + self._n] = getattr(holder, name)
            except (TypeError, ValueError):
                value = quoted(getattr(holder, name))
                raise InputError(f"{self.title} sets {name} to {value}. Give it the shape ({self._n},).") from None

    def visit(self, row: int, floats: Array) -> None:
        columns = {name: k * self._n for k, name in enumerate(("x", *self.method.carries))}
        token = SimpleNamespace(**{name: floats[column : column + self._n].copy() for name, column in columns.items()})
        self.at_node(row, self.method.visit, token)
        self._store(token, set(columns), columns, floats, "carries")


class _Shown(Node):
    """Its neighbours are listed only when asked for, since a complete graph has many."""

    def __init__(self, list_neighbours: Callable[[], dict[Hashable, float]]) -> None:
        self._list_neighbours = list_neighbours

    @property
    def neighbours(self) -> dict[Hashable, float]:  # type: ignore[override]
        return dict(self._list_neighbours())
