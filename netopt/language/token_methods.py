"""What a method on the walk pattern supplies: the arithmetic of a visit, and how its token travels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

from netopt.arrays import Array
from netopt.compiled.callbacks import Guard
from netopt.compiled.jit import by_class
from netopt.inputs.settings import Settings
from netopt.language.computed_once import ComputedOnce
from netopt.language.plans import TokenRoute
from netopt.language.rules import Rule
from netopt.network.graph import Network
from netopt.problems.composite.iterates import Iterate
from netopt.problems.composite.problem import Composite
from netopt.problems.composite.reference import Reference
from netopt.theory.bounds import Bounds

#: From the optimum and the first objective to the bounds. It runs on rank 0, before the first step.
BoundsFromOptimum = Callable[[Reference | None, float], Bounds]


@by_class
def visit(rule: Rule, node: int, token: Array, step: int) -> None:
    """Update the block of the rank's node number `node`, and the token."""
    rule.visit(node, token, step)


@by_class
def expect(rule: Rule, node: int, soon: bool) -> None:
    """A hint for the cache, given twice: the node will be visited in a while, and then `soon`."""
    rule.expect(node, soon)


@by_class
def score(rule: Rule, node: int, token: Array) -> float:
    """For a greedy method: the node's claim to the next update."""
    return float(rule.score(node, token))


class TokenState(Protocol):
    """The blocks of one rank's nodes."""

    rule: Rule
    token: Array  # at the start
    guard: Guard

    def kept(self) -> dict[str, tuple[Array, Array]]:
        """All arrays that visits change, each with the places of its entries among those of all ranks."""

    def iterate(self) -> Iterate:
        """Return what this rank's nodes hold, for the problem to score."""


@dataclass(frozen=True)
class TokenContext:
    """What a method is set up for. `nodes` are those of this rank."""

    problem: Composite
    network: Network
    nodes: Array
    seed: int
    once: ComputedOnce  # for eigenvalues and stationary distributions


@dataclass(frozen=True)
class TokenPlan:
    method: "TokenMethod"  # with its defaults settled
    problem: Composite  # with the weights that the chain gives
    state: TokenState
    travel: TokenRoute
    guarantee: BoundsFromOptimum
    notes: tuple[str, ...] = ()


class TokenMethod(Settings):
    section: ClassVar[str] = "method"
    title: ClassVar[str]
    most_epochs: ClassVar[int] = 10**6  # of the default budget
    counts_visits: ClassVar[bool] = False  # as it runs, to estimate the stationary distribution

    kind: str = ""

    @classmethod
    def why_unsuitable(cls, problem: Composite) -> str | None:
        """Why the method cannot solve the problem, if it cannot."""
        raise NotImplementedError

    def plan(self, context: TokenContext) -> TokenPlan:
        raise NotImplementedError

    def __str__(self) -> str:
        return self.title
