"""What a method is given whose nodes each hold a vector and a cost, and what it hands the engine.

The vectors are either the parts of an allocation, or copies of one w on which the nodes must agree.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from netopt.arrays import Array
from netopt.inputs.settings import SettingError, Settings
from netopt.language.rules import Rule
from netopt.links.messages import MessageShape
from netopt.links.settings import Links
from netopt.network.graph import Network
from netopt.problems.node_costs import LocalProblem
from netopt.problems.penalties import Penalty
from netopt.sampling.chains import Chain
from netopt.sampling.paths import PathSampler
from netopt.theory.bounds import Bounds
from netopt.theory.rcd_bounds import RcdConstants

_ANY_NUMBER = 2**62


@dataclass(frozen=True)
class VectorContext:
    """What every rank knows of the whole problem. Its members are the nodes, unless they have `hosts`."""

    network: Network
    constants: Array  # L_i / w_i², which is infinite for a member outside the constraint; for a shared w, L_i
    flexible: Array | None = None  # with limits, the members that these leave some room
    hosts: Array | None = None
    curves: tuple[int, int] | None = None  # in a dispatch, the numbers of segments and terms
    dual: bool = False
    links: Links | None = None
    rounds_late: int = 0  # on the slowest link, without jitter
    penalty: Penalty = field(default_factory=Penalty)  # on a shared w
    averaging: bool = False
    aims_low: bool = False  # the run is to reach a small gap
    spectral: float | None = None  # what the method's `spectral` gave on rank 0

    @property
    def coupled(self) -> Array:
        return np.isfinite(self.constants)

    @property
    def own_penalty(self) -> Penalty:
        """A node's 1/N of it."""
        return self.penalty._replace(strength=self.penalty.strength / self.network.nodes)


class Analysis(NamedTuple):
    """What rank 0 works out before the run. Only `shared` goes to the others."""

    shared: Any
    bounds: Bounds


class PathPlan(NamedTuple):
    rule: Rule
    shape: MessageShape
    sampler: PathSampler | None  # None where nothing can move
    routed: bool = False
    read_out: Callable[[int], None] | None = None  # brings a lazy x up to this many steps
    notes: tuple[str, ...] = ()
    gradients: Literal["before", "after", "never"] = "before"  # the members' move
    most_at_once: int = _ANY_NUMBER  # steps


class RoundPlan(NamedTuple):
    rule: Rule
    shape: MessageShape
    on_tree: bool = False
    missing: Literal["skip", "reuse", "resend"] = "skip"  # what becomes of a message that does not come
    lists_arcs: bool = False  # the rule has something for each arc
    by_arc: bool = False  # a node writes each neighbour a message of its own
    kept: Mapping[str, Array] = {}  # what it changes for each arc into this rank's nodes,
    kept_outward: Mapping[str, Array] = {}  # and for each arc out of them
    up: Array | None = None  # before each round, the engine notes here which of the arcs out are up
    gradients: bool = True  # the engine takes each node's before a round
    in_python: bool = False  # the rule calls back into a user's method
    most_at_once: int = _ANY_NUMBER  # messages
    notes: tuple[str, ...] = ()


class WalkPlan(NamedTuple):
    """The token begins with the shared w."""

    rule: Rule
    shape: MessageShape
    chain: Chain
    most_at_once: int
    notes: tuple[str, ...] = ()


VectorPlan = PathPlan | RoundPlan | WalkPlan


class VectorMethod(Settings):
    section: ClassVar[str] = "method"
    title: ClassVar[str]
    in_rounds: ClassVar[bool] = False  # then every node acts in each step, which is an epoch
    agrees: ClassVar[bool] = False  # on a shared w
    directed: ClassVar[bool] = False  # it can use one-way edges
    protects: ClassVar[bool] = False  # it has a form that loses nothing, and one that does
    most_epochs: ClassVar[int] = 10**6  # of the default budget
    tolerates: ClassVar[tuple[str, ...]] = ()  # the faults of links under which it is known to converge

    kind: str = ""

    def __str__(self) -> str:
        return self.title

    def spare_columns(self, dimension: int) -> int:
        return 0

    def needs_constants(self, network: Network) -> bool:
        """Those of all nodes. If not, the setting has a 1 for each, and no rank holds a number for every node."""
        return True

    def spectral(self, network: Network) -> float | None:
        """A number from the graph's eigenvalues, if `settled` needs one. Only rank 0 is asked."""
        return None

    def settled(self, context: VectorContext) -> tuple[Self, list[str]]:
        """The method with its defaults chosen, once it is known to suit the problem, and any warnings."""
        raise NotImplementedError

    def tolerated(self, context: VectorContext) -> tuple[str, ...]:
        return self.tolerates

    def analyse(self, context: VectorContext, rcd_constants: RcdConstants) -> Analysis:
        return Analysis(None, {})

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> VectorPlan:
        raise NotImplementedError

    def _refuse_limits(self, context: VectorContext) -> None:
        if context.flexible is not None:
            raise SettingError(
                f"method.kind is {self.kind}, which cannot keep x within limits. Use rcd.", "method.kind"
            )
