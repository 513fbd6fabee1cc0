"""The classes from which users write methods of their own, and what such a method sees of a node."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar

from netopt.arrays import Array


class Node:
    """The view of one node that a user's method is given. The method may assign to `x` and to the names in `memory`.

    Attributes
    ----------
    x : numpy.ndarray
        The node's variable, or its copy of the shared one, with the shape (n,).
    name : hashable
        The node's name in the graph.
    step : int
        The present step, counted from 0.
    neighbours : mapping
        The nodes from which this one receives, by name, with the lazy Metropolis weight of each.
    out_degree : int
        The number of nodes that receive from this one.
    weight : float
        The node's weight in an allocation's constraint.
    lipschitz : float
        The Lipschitz constant of the node's gradient.
    largest_lipschitz : float
        The largest Lipschitz constant of any node, which is known from the set-up.
    nodes : int
        The number of nodes in the graph, which is known from the set-up.
    """

    x: Array
    name: Hashable
    step: int
    neighbours: Mapping[Hashable, float]
    out_degree: int
    weight: float
    lipschitz: float
    largest_lipschitz: float
    nodes: int

    def gradient(self, x: Any = None) -> Array:
        """Return the gradient of the node's own cost, by default at the node's `x`."""
        raise NotImplementedError

    def value(self, x: Any = None) -> float:
        """Return the value of the node's own cost, by default at the node's `x`."""
        raise NotImplementedError

    def prox(self, x: Any, step: float) -> Array:
        """Return the proximal step of the node's 1/N of the l1 term and the limits. Without those, it is `x`."""
        raise NotImplementedError


class Custom:
    """The base of the three classes from which users write methods. Each of those describes `memory` and `shared`.

    Whatever changes during a run must be kept on a node or a token, and never on the method.
    """

    memory: ClassVar[tuple[str, ...]] = ()
    shared: ClassVar[bool] = True

    def start(self, node: Any) -> None:
        """Set a node's first values. It is called once for each node, before the first step."""

    def __setattr__(self, name: str, value: Any) -> None:
        if vars(self).get("_running"):
            raise AttributeError(
                f"{type(self).__name__} sets self.{name} during the run, where other nodes would see it. Keep it on "
                "the node, and name it in `memory`."
            )
        super().__setattr__(name, value)


class RoundMethod(Custom):
    """The base class of a user's method in rounds: every node sends one message to all its neighbours, then receives.

    Write `send(node)` and `receive(node, inbox)`, and `start(node)` if the nodes need first values. A message is a
    number, an array or a tuple of those, always of the same shapes.

    Whatever changes during a run must be kept on the node, and not on `self`. docs/own-methods.md lists what a node
    has, such as `x`, `gradient()` and `lipschitz`.

    Attributes
    ----------
    memory : tuple of str, default ()
        The names of further vectors that each node keeps. They have the shape of `x`, and start at 0.
    shared : bool, default True
        Whether the costs are summed over one shared x. If not, each node has its own x in an allocation, whose
        constraint the method must keep. Learning problems are always shared.
    directed : bool, default False
        Whether the graph's directions are kept.

    Examples
    --------
    Nodes that keep mixing their values with their neighbours' all reach the mean.

    >>> import networkx as nx
    >>> import netopt
    >>> class Mix(netopt.RoundMethod):
    ...     def send(self, node):
    ...         return node.x
    ...
    ...     def receive(self, node, inbox):
    ...         node.x = node.x + sum(node.neighbours[name] * (x - node.x) for name, x in inbox.items())
    >>> result = netopt.solve(nx.path_graph(3), netopt.Consensus([1, 2, 6]), Mix(), stop=netopt.Stop(steps=60))
    >>> result.x.round(3).tolist()
    [3.0, 3.0, 3.0]
    """

    directed: ClassVar[bool] = False

    def send(self, node: Any) -> Any:
        """Return the node's message."""
        raise NotImplementedError

    def receive(self, node: Any, inbox: Mapping[Hashable, Any]) -> None:
        """Update the node. `inbox` has the messages that arrived, by the names of their senders."""
        raise NotImplementedError


class PathMethod(Custom):
    """The base class of a user's method on paths: `tau` nodes add up their offers, and each moves by one reply.

    Write `offer(node)` and `move(node, reply)`. The reply is the sum of the offers, unless you write `decide(total)`.
    Write `start(node)` if the nodes need first values. An offer or a reply is a number, an array or a tuple of those,
    always of the same shapes.

    Whatever changes during a run must be kept on the node, and not on `self`. docs/own-methods.md lists what a node
    has, such as `x`, `gradient()` and `lipschitz`.

    Attributes
    ----------
    tau : int, default 2
        The number of nodes in a step.
    probabilities : str, default "uniform"
        How a path is drawn: "uniform", "lipschitz" or "walk", as for `RCD`.
    memory : tuple of str, default ()
        The names of further vectors that each node keeps. They have the shape of `x`, and start at 0.
    shared : bool, default False
        Whether the costs are summed over one shared x. If not, each node has its own x in an allocation, whose
        constraint the method must keep. Learning problems are always shared.

    Examples
    --------
    One step on all three nodes gives each the mean of their values.

    >>> import networkx as nx
    >>> import netopt
    >>> class Average(netopt.PathMethod):
    ...     tau = 3
    ...     shared = True
    ...
    ...     def offer(self, node):
    ...         return node.x
    ...
    ...     def move(self, node, total):
    ...         node.x = total / self.tau
    >>> netopt.solve(nx.path_graph(3), netopt.Consensus([1, 2, 6]), Average(), stop=netopt.Stop(steps=1)).x.tolist()
    [3.0, 3.0, 3.0]
    """

    shared: ClassVar[bool] = False
    tau: int = 2
    probabilities: str = "uniform"

    def offer(self, node: Any) -> Any:
        """Return the node's terms of the sum: a number, an array or a tuple of those."""
        raise NotImplementedError

    def decide(self, total: Any) -> Any:
        """Return the reply to the sum of the offers. By default it is that sum."""
        return total

    def move(self, node: Any, reply: Any) -> None:
        """Update one of the step's nodes by the reply."""
        raise NotImplementedError


class WalkMethod(Custom):
    """The base class of a user's method in which a token walks the graph. The token's `x` is the solution.

    Write `visit(node, token)`, and `start(node)` if the nodes need first values. The costs are always summed over one
    shared x.

    Whatever changes during a run must be kept on the node or the token, and not on `self`. docs/own-methods.md lists
    what a node has, such as `gradient(x)` and `lipschitz`.

    Attributes
    ----------
    carries : tuple of str, default ()
        The names of further vectors that the token carries. They have the shape of `x`, and start at 0.
    chain : str, default "metropolis"
        How the token moves: "metropolis", which visits all nodes equally often, "simple" or "lazy".
    memory : tuple of str, default ()
        The names of further vectors that each node keeps. They have the shape of `x`, and start at 0.

    Examples
    --------
    The token steps along the mean of the gradients that the nodes last took. The sum of ½ (x − c_i)² is least at the
    mean of the c_i.

    >>> import networkx as nx
    >>> import netopt
    >>> class AverageGradient(netopt.WalkMethod):
    ...     memory = ("last",)
    ...     carries = ("mean",)
    ...
    ...     def visit(self, node, token):
    ...         gradient = node.gradient(token.x)
    ...         token.mean += (gradient - node.last) / node.nodes
    ...         token.x -= 0.1 * token.mean
    ...         node.last = gradient
    >>> cost = netopt.Quadratic(1, [1, 2, 6])
    >>> result = netopt.solve(nx.cycle_graph(3), cost, AverageGradient(), stop=netopt.Stop(steps=200))
    >>> result.x.round(3).tolist()
    [3.0]
    """

    carries: ClassVar[tuple[str, ...]] = ()
    chain: str = "metropolis"

    def visit(self, node: Any, token: Any) -> None:
        """Update the node and the token."""
        raise NotImplementedError
