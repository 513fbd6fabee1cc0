"""What a method on the walk pattern supplies: the arithmetic of a visit, and how its token travels."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from netopt.arrays import Array
from netopt.compiled.jit import by_class
from netopt.inputs.settings import Settings
from netopt.methods.guarantees import Guarantee
from netopt.methods.once import Once
from netopt.network.chains import Chain
from netopt.network.graph import Network
from netopt.problems.composite import Composite
from netopt.problems.guard import Guard

Rule = Any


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


class State(Protocol):
    """The blocks of one rank's nodes."""

    rule: Rule
    token: Array  # at the start
    guard: Guard

    def kept(self) -> dict[str, tuple[Array, Array]]:
        """All arrays that visits change, each with the places of its entries among those of all ranks."""


@dataclass(frozen=True)
class Setting:
    """What a method is set up for. `nodes` are those of this rank."""

    problem: Composite
    network: Network
    nodes: Array
    seed: int
    once: Once  # for eigenvalues and stationary distributions


class Travel(NamedTuple):
    chain: Chain | None  # None where the nodes vote
    start: int = 0
    tokens: int = 1
    merge_every: int = 0
    exact: int = 0  # the token's last numbers, which links leave alone

    @property
    def routed(self) -> bool:
        """Whether some message has to reach a given node, come what may."""
        chain = self.chain
        return not chain or chain.independent or chain.jumps is not None or bool(self.merge_every and self.tokens > 1)


@dataclass(frozen=True)
class Plan:
    method: "TokenMethod"  # with its defaults settled
    problem: Composite  # with the weights that the chain gives
    state: State
    travel: Travel
    guarantee: Guarantee
    notes: tuple[str, ...] = ()


class TokenMethod(Settings):
    section: ClassVar[str] = "method"
    title: ClassVar[str]
    most_epochs: ClassVar[int] = 10**6  # of the default budget
    counts_visits: ClassVar[bool] = False  # as it runs, to estimate the stationary distribution

    kind: str = ""

    @classmethod
    def objection(cls, problem: Composite) -> str | None:
        """Why the method cannot solve the problem, if it cannot."""
        raise NotImplementedError

    def plan(self, setting: Setting) -> Plan:
        raise NotImplementedError

    def __str__(self) -> str:
        return self.title
