"""The classes from which users write methods of their own, and what such a method sees of a node."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar

from netopt.arrays import Array


class Node:
    """All that a node owns. A method may assign to `x` and to the names in its `memory`."""

    #: The node's variable, or its copy of the shared one, with the shape (n,).
    x: Array
    name: Hashable
    #: The present step, counted from 0.
    step: int
    #: Those that it hears from, with the lazy Metropolis weight of each.
    neighbours: Mapping[Hashable, float]
    #: The number of nodes that hear from it.
    out_degree: int
    #: Its weight in an allocation's constraint.
    weight: float
    #: The Lipschitz constant of its gradient. The largest of them, and the number of nodes, are known from the set-up.
    lipschitz: float
    largest_lipschitz: float
    nodes: int

    def gradient(self, x: Any = None) -> Array:
        """Of the node's own cost, by default at its `x`."""
        raise NotImplementedError

    def value(self, x: Any = None) -> float:
        raise NotImplementedError

    def prox(self, x: Any, step: float) -> Array:
        """The proximal step of the node's 1/N of the l1 term and the limits. Without those, `x` itself."""
        raise NotImplementedError


class Custom:
    """Whatever changes during a run must be kept on a node or a token, and never on the method."""

    #: The names of further vectors that each node keeps. They have the shape of `x`, and start at 0.
    memory: ClassVar[tuple[str, ...]] = ()
    #: Whether costs are summed over one shared x, or each has its own x in an allocation. Learning is always shared.
    shared: ClassVar[bool] = True

    def start(self, node: Any) -> None:
        """Called once for each node, before the first step."""

    def __setattr__(self, name: str, value: Any) -> None:
        if vars(self).get("_running"):
            raise AttributeError(
                f"{type(self).__name__} sets self.{name} during the run, where other nodes would see it. Keep it on "
                "the node, and name it in `memory`."
            )
        super().__setattr__(name, value)


class RoundMethod(Custom):
    """In a round, every node sends one message to all its neighbours, and then receives theirs.

    A message is a number, an array or a tuple of those, always of the same shapes.
    """

    #: Whether the graph's directions are kept.
    directed: ClassVar[bool] = False

    def send(self, node: Any) -> Any:
        """Return the node's message."""
        raise NotImplementedError

    def receive(self, node: Any, inbox: Mapping[Hashable, Any]) -> None:
        """`inbox` has the messages that arrived, by the names of their senders."""
        raise NotImplementedError


class PathMethod(Custom):
    """In a step, `tau` nodes on a path add up their offers. One decides on a reply, and each moves by that."""

    shared: ClassVar[bool] = False
    tau: int = 2
    #: As for `RCD`: "uniform", "lipschitz" or "walk".
    probabilities: str = "uniform"

    def offer(self, node: Any) -> Any:
        """Return the node's terms of the sum: a number, an array or a tuple of those."""
        raise NotImplementedError

    def decide(self, total: Any) -> Any:
        """Return the reply."""
        return total

    def move(self, node: Any, reply: Any) -> None:
        raise NotImplementedError


class WalkMethod(Custom):
    """A token walks the graph. Its `x` is the shared variable, and the solution."""

    #: The names of further vectors that the token carries.
    carries: ClassVar[tuple[str, ...]] = ()
    #: "metropolis", which visits all nodes equally often, "simple" or "lazy".
    chain: str = "metropolis"

    def visit(self, node: Any, token: Any) -> None:
        """Update the node and the token."""
        raise NotImplementedError
