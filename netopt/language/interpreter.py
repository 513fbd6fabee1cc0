"""The interpreter of users' methods: a rule that calls back into Python, and the nodes that the calls get."""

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

#: The stages at which a rule calls into Python. A token's visit is a move.
SEND, DECIDE, MOVE = range(3)


class OwnRule(NamedTuple):
    """The rule of a user's method, for all three patterns.

    It calls the Python function at `address`, with the stage and the addresses of a node's row and of a message.
    """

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


class MessageFormat:
    """The shapes of a user's messages, as a sample shows them, and their layout as `width` floats.

    `source` names the call that returns the messages, for errors.
    """

    def __init__(self, source: str, sample: Any) -> None:
        self._source = source
        self._is_tuple = isinstance(sample, tuple)
        self._shapes = [part.shape for part in self._parts(sample)]
        ends = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()
        self._spans = [slice(start, end) for start, end in pairwise(ends)]
        self.width = ends[-1]
        if not self.width:
            raise InputError(f"{source} returned {quoted(sample)}. Return at least one number.")

    def _parts(self, message: Any) -> list[Array]:
        """Return the message as a list of arrays, or refuse one that holds anything but numbers."""
        items = message if isinstance(message, tuple) else (message,)
        parts = [np.asarray(item) for item in items]
        if any(part.dtype.kind not in "fiub" for part in parts):
            raise InputError(
                f"{self._source} returned {quoted(message)}. Return a number, an array or a tuple of those."
            )
        return parts

    def packed(self, message: Any) -> Array:
        """Return the message's numbers in one flat array, or refuse a message of other shapes."""
        parts = self._parts(message)
        shapes = [part.shape for part in parts]
        if shapes != self._shapes:
            raise InputError(f"{self._source} returned the shapes {self._shapes}, and then {shapes}. Keep to one form.")
        return np.concatenate(parts, axis=None)

    def unpacked(self, floats: Array) -> Any:
        """Return a copy of the message that `floats` begins with, in the form of the sample."""
        # Indexing by () turns an array without axes into a number.
        parts = [floats[span].reshape(shape).copy()[()] for span, shape in zip(self._spans, self._shapes, strict=True)]
        return tuple(parts) if self._is_tuple else parts[0]


class Interpreter:
    """The caller of a user's method on this rank's nodes.

    A `Node` is made anew for each call, from copies of its own numbers, and written back after it.
    """

    def __init__(self, method: Any, context: VectorContext, problem: LocalProblem) -> None:
        self.method = copy.copy(method)
        vars(self.method)["_running"] = True  # from now on, it refuses assignments to its attributes
        self.title = type(method).__name__
        #: The changes to the method's attributes since its nodes were started, or None before that.
        self.attribute_changes: AttributeChanges | None = None
        self._context = context
        self._problem = problem
        self._dimension = problem.dimension
        self._step = np.zeros(1, np.int64)
        #: The first column of each of a node's vectors in its row.
        self._columns = {"x": 0}
        for k, name in enumerate(method.memory):
            self._columns[name] = problem.first_spare + k * problem.dimension
        self._neighbours = functools.cache(self._mixing_weights)
        self._out_degrees = context.network.outward.degrees()
        self._lipschitz = problem.lipschitz()
        self._largest_lipschitz = float(context.constants.max())

    def rule(self, width: int, calls: dict[int, Callable[[int, Array], None]], arcs: int = 0) -> OwnRule:
        """Start every node, and return a rule that makes these calls, each with a node's row number and the message.

        `calls` has the keys SEND, DECIDE and MOVE, or some of them. The rule's inbox has a row for each of `arcs`.
        """
        rows = self._problem.rows
        guard = self._problem.guard
        message_at = float_viewer(width)
        first_address = rows.ctypes.data
        row_bytes = rows.itemsize * rows.shape[1]

        def dispatch(stage: int, row_address: int, message_address: int) -> int:
            row = (row_address - first_address) // row_bytes
            guard.attempt(lambda: calls[stage](row, message_at(message_address)), None)
            return 0

        for row in range(len(rows)):
            self.at_node(row, self.method.start)
        self.attribute_changes = AttributeChanges(self.method)
        inbox = np.zeros((arcs, width + 1))
        return OwnRule(np.uint64(guard.callback(dispatch)), width, rows, self._step, inbox)

    def trial(self, name: str) -> tuple[Any, Any]:
        """Return a copy of the method, and the message that its call `name` gives, which shows the shapes of all.

        The call is on a stand-in for the first node, which every rank can make.
        """
        method = stand_in_for(self.method)
        vectors = {vector: np.ones(self._dimension) for vector in self._columns}
        node = self._node(0, weight=1.0, lipschitz=1.0, vectors=vectors)
        node.gradient = lambda x=None: np.ones(self._dimension)
        node.value = lambda x=None: 1.0
        with np.errstate(all="ignore"):
            method.start(node)
            return method, getattr(method, name)(node)

    def at_node(self, row: int, action: Callable[..., Any], *arguments: Any) -> Any:
        """Return `action(node, *arguments)` for the node of this row, and store the node's vectors afterwards."""
        problem = self._problem
        numbers = problem.rows[row]
        vectors = self._vectors(numbers, self._columns)
        node = self._node(int(problem.nodes[row]), float(problem.weights[row]), float(self._lipschitz[row]), vectors)
        node.gradient = lambda x=None: problem.evaluate_one(row, node.x if x is None else x, of_gradient=True)
        node.value = lambda x=None: float(problem.evaluate_one(row, node.x if x is None else x, of_gradient=False)[0])
        names = set(vars(node))
        answer = action(node, *arguments)
        self._store(node, names, self._columns, numbers, "memory")
        return answer

    def visit(self, row: int, floats: Array) -> None:
        """Call the method's `visit` for the node of this row and the token in `floats`, and store both."""
        names = ("x", *self.method.carries)
        columns = {name: k * self._dimension for k, name in enumerate(names)}
        token = SimpleNamespace(**self._vectors(floats, columns))
        self.at_node(row, self.method.visit, token)
        self._store(token, set(columns), columns, floats, "carries")

    def _node(self, node: int, weight: float, lipschitz: float, vectors: dict[str, Array]) -> Any:
        """Return a `Node` with everything but its `gradient` and `value`."""
        network = self._context.network
        view = _NodeView(lambda: self._neighbours(node))
        vars(view).update(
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
        return view

    def _mixing_weights(self, node: int) -> dict[Hashable, float]:
        """Return the weight of each arc into a node, by the name of its source."""
        network = self._context.network
        nodes = np.array([node])
        _, sources = network.inward.arcs_from(nodes)
        weights = mixing_weights(network.inward, nodes).tolist()
        return {network.names[source]: weight for source, weight in zip(sources.tolist(), weights, strict=True)}

    def _prox(self, x: Any, step: float) -> Array:
        return convex_prox(self._context.own_penalty, np.asarray(x, float), step)

    def _vectors(self, numbers: Array, columns: dict[str, int]) -> dict[str, Array]:
        """Return a copy of each named vector in a node's row or a token."""
        n = self._dimension
        return {name: numbers[column : column + n].copy() for name, column in columns.items()}

    def _store(self, holder: Any, names: set[str], columns: dict[str, int], numbers: Array, declared: str) -> None:
        """Write the vectors of a node or a token back into `numbers`, and refuse any attribute beyond `names`.

        `declared` is the class attribute in which the user would have to name a new one.
        """
        n = self._dimension
        new_names = vars(holder).keys() - names
        if new_names:
            raise InputError(
                f"{self.title} sets {new_names.pop()}, which would be forgotten. Name it in the class's {declared}."
            )
        for name, column in columns.items():
            try:
                numbers[column : column + n] = getattr(holder, name)
            except (TypeError, ValueError):
                value = quoted(getattr(holder, name))
                raise InputError(f"{self.title} sets {name} to {value}. Give it the shape ({n},).") from None


class _NodeView(Node):
    """A `Node` whose neighbours are listed only when asked for, since a complete graph has many."""

    def __init__(self, list_neighbours: Callable[[], dict[Hashable, float]]) -> None:
        self._list_neighbours = list_neighbours

    @property
    def neighbours(self) -> dict[Hashable, float]:  # type: ignore[override]
        return dict(self._list_neighbours())
