"""What a method hands the engine: its rule, and the pattern in which the nodes exchange messages.

There are three patterns. On a path, a few members add up their offers and share one reply. In a round, all nodes act
at once. On a walk, a token visits one node after another.
"""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from netopt.arrays import Array
from netopt.language.rules import Rule
from netopt.links.messages import MessageShape
from netopt.problems.node_costs import LocalProblem
from netopt.sampling.chains import Chain
from netopt.sampling.paths import PathSampler

_ANY_NUMBER = 2**62


class StepCost(NamedTuple):
    """The work of one step."""

    gradients: int
    messages: float  # roughly


class PathPlan(NamedTuple):
    """Steps on a few members each, which a sampler draws."""

    problem: LocalProblem
    rule: Rule
    shape: MessageShape
    sampler: PathSampler | None  # None if fewer than two members can move
    routed: bool = False  # the members need not be neighbours, and other nodes relay their messages
    read_out: Callable[[int], None] | None = None  # if the rule updates x lazily, this brings it up to a step
    notes: tuple[str, ...] = ()
    gradient_timing: Literal["before", "after", "never"] = "before"  # when the engine takes them, relative to the move
    most_steps: int = _ANY_NUMBER  # in a window of serial steps; the planner of waves sets its own


class RoundPlan(NamedTuple):
    """Steps in which every node sends to its neighbours, or all add up their offers along a spanning tree."""

    problem: LocalProblem
    rule: Rule
    shape: MessageShape
    on_tree: bool = False
    missing: Literal["skip", "reuse", "resend"] = "skip"  # what becomes of a message that does not come
    lists_arcs: bool = False  # the rule has something for each arc
    by_arc: bool = False  # a node writes each neighbour a message of its own
    kept: Mapping[str, Array] = {}  # the rule's state for each arc into this rank's nodes
    kept_outward: Mapping[str, Array] = {}  # the rule's state for each arc out of this rank's nodes
    up: Array | None = None  # before each round, the engine notes here which of the arcs out are up
    takes_gradients: bool = True  # the engine takes each node's gradient before a round
    in_python: bool = False  # the rule calls back into a user's method
    most_messages: int = _ANY_NUMBER  # in a window
    notes: tuple[str, ...] = ()


class TokenRoute(NamedTuple):
    """How the tokens travel."""

    chain: Chain | None  # None if the nodes vote on who is next
    start: int = 0
    tokens: int = 1
    merge_every: int = 0
    exact: int = 0  # the count of the token's last numbers, which links leave alone

    @property
    def routed(self) -> bool:
        """Whether some message must reach a given node, however long that takes."""
        chain = self.chain
        return not chain or chain.independent or chain.jumps is not None or bool(self.merge_every and self.tokens > 1)


class WalkPlan(NamedTuple):
    """Steps that are each the visit of a token to a node."""

    rule: Rule
    token: Array  # at the start
    route: TokenRoute
    most_steps: int  # in a window
    gradient_count: Array | None = None  # where the rule counts its own gradients; otherwise a visit takes one
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> MessageShape:
        if self.route.chain is None:
            return MessageShape(0, len(self.token), reply=(0, 2))  # a vote is a score and a node
        return MessageShape(len(self.token) - self.route.exact, self.route.exact)


Plan = PathPlan | RoundPlan | WalkPlan
