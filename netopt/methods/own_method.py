"""A user's method as the engine runs it: the config's `python` kind, and a plan for each of the three patterns."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.inputs.code import Wanted, make_from
from netopt.inputs.settings import Encoding, File, SettingError, Whole, choice
from netopt.language import base_classes
from netopt.language.interpreter import DECIDE, MOVE, SEND, Bridge, Form
from netopt.language.plans import PathPlan, RoundPlan, TokenRoute, WalkPlan
from netopt.language.vector_methods import VectorContext, VectorMethod
from netopt.links.messages import MessageShape
from netopt.methods.allocation.probabilities import standard
from netopt.methods.allocation.rcd import RCD
from netopt.problems.node_costs import LocalProblem
from netopt.sampling import chains
from netopt.sampling.paths import PathSampler

_METHOD = Wanted(
    "method",
    lambda kind: issubclass(kind, base_classes.Custom),
    "Write a subclass of netopt.RoundMethod, netopt.PathMethod or netopt.WalkMethod.",
    "",
)
_CALLS_AT_ONCE = 2000  # so that a stop is soon heard
#: For each pattern, the methods that a class must have, and the keys that apply.
_PATTERNS: dict[type, tuple[tuple[str, ...], tuple[str, ...]]] = {
    base_classes.RoundMethod: (("send", "receive"), ()),
    base_classes.PathMethod: (("offer", "move"), ("tau", "probabilities")),
    base_classes.WalkMethod: (("visit",), ("chain",)),
}


class OwnMethod(VectorMethod):
    protects: ClassVar[bool] = True
    most_epochs: ClassVar[int] = 10_000

    kind: Literal["python"] = "python"
    file: File | None = Field(default=None, description="the path of a Python file")
    encoding: Encoding = None
    name: str | None = Field(default=None, alias="class", description="the name of a class in the file")
    parameters: dict[str, Any] = Field(default={}, description="a mapping of keyword arguments for the class")
    tau: Whole | None = Field(default=None, ge=2, description="the number of nodes in a step, 2 or more")
    probabilities: Annotated[Literal["uniform", "lipschitz", "walk"] | None, choice] = None
    chain: Annotated[Literal["metropolis", "simple", "lazy"] | None, choice] = None
    _method: Any = PrivateAttr(None)
    _bridge: Bridge | None = PrivateAttr(None)

    def __str__(self) -> str:
        return self.name or "Your method"

    @classmethod
    def around(cls, method: base_classes.Custom) -> "OwnMethod":
        """Its plain attributes stand for its parameters, when ranks or a resumed run compare them."""
        plain = {key: value for key, value in vars(method).items() if isinstance(value, int | float | str)}
        return cls(parameters=plain)._holding(method)

    def loaded(self) -> "OwnMethod":
        if self._method is not None:
            return self
        if self.file is None:
            raise SettingError("method.file is missing. Set it to the path of a Python file.", "method.kind")
        return self._holding(make_from(self.file, self, _METHOD, ()))

    def _holding(self, method: Any) -> "OwnMethod":
        name = type(method).__name__
        pattern = next((kind for kind in _PATTERNS if isinstance(method, kind)), None)
        if pattern is None:
            raise InputError(f"{name} is no subclass of netopt.RoundMethod, PathMethod or WalkMethod. Make it one.")
        needed, keys = _PATTERNS[pattern]
        if missing := [call for call in needed if getattr(type(method), call) is getattr(pattern, call)]:
            raise InputError(f"{name} has no method {missing[0]}, which a {pattern.__name__} needs. Add it.")
        for declared in ("memory", "carries"):
            names = getattr(method, declared, ())
            if isinstance(names, str) or set(names) & {*base_classes.Node.__annotations__, *vars(base_classes.Node)}:
                raise InputError(f'{name}.{declared} is {names!r}. Give a tuple of new names, such as ("y",).')
        for key in {"tau", "probabilities", "chain"} - set(keys):
            if getattr(self, key) is not None:
                raise SettingError(f"method.{key} has no effect on a {pattern.__name__}. Remove it.", f"method.{key}")
        given: dict[str, Any] = self.model_dump(by_alias=True) | {"class": name}
        given |= {key: getattr(self, key) or getattr(method, key) for key in keys}
        held = OwnMethod(**given)
        held._method = method
        return held

    @property
    def in_rounds(self) -> bool:  # type: ignore[override]
        return isinstance(self._method, base_classes.RoundMethod)

    @property
    def agrees(self) -> bool:  # type: ignore[override]
        return bool(self._method.shared) or isinstance(self._method, base_classes.WalkMethod)

    @property
    def directed(self) -> bool:  # type: ignore[override]
        return self.in_rounds and bool(self._method.directed)

    def spare_columns(self, dimension: int) -> int:
        return len(self._method.memory) * dimension

    def settled(self, context: VectorContext) -> tuple[Self, list[str]]:
        self._refuse_limits(context)
        return self, self._paths().settled(context)[1] if self.tau else []

    def changed_attributes(self) -> set[str]:
        """Return the names of those on the user's object whose contents this rank's steps have changed."""
        return self._bridge.watch.changed() if self._bridge and self._bridge.watch else set()

    def _paths(self) -> RCD:
        return RCD(tau=self.tau or 2, probabilities=self.probabilities, routed=False)

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> PathPlan | RoundPlan | WalkPlan:
        self._bridge = bridge = Bridge(self._method, context, problem)
        if self.in_rounds:
            return _round_plan(bridge, context, problem)
        if self.tau:
            sampler = self._paths().steps(context, standard(str(self.probabilities), self.tau))["sampler"]
            return _path_plan(bridge, problem, sampler)
        return _walk_plan(bridge, context, problem, self.chain)


def _round_plan(bridge: Bridge, context: VectorContext, problem: LocalProblem) -> RoundPlan:
    method = bridge.method
    inward = context.network.inward
    form = Form(f"{bridge.title}.send", bridge.trial("send")[1])
    offsets = np.r_[0, inward.degrees()[problem.nodes].cumsum()]
    senders = inward.arcs_from(problem.nodes)[1].tolist()

    def send(row: int, message: Array) -> None:
        message[:] = form.packed(bridge.at_node(row, method.send))

    def receive(row: int, _: Array) -> None:
        arcs = range(offsets[row], offsets[row + 1])
        inbox = {inward.names[senders[arc]]: form.unpacked(rule.inbox[arc]) for arc in arcs if rule.inbox[arc, -1]}
        rule.inbox[arcs.start : arcs.stop, -1] = 0.0
        bridge.at_node(row, method.receive, inbox)

    rule = bridge.rule(form.width, {SEND: send, MOVE: receive}, len(senders))
    shape = MessageShape(form.width)
    return RoundPlan(
        problem, rule, shape, lists_arcs=True, gradients=False, in_python=True, most_at_once=_CALLS_AT_ONCE
    )


def _path_plan(bridge: Bridge, problem: LocalProblem, sampler: PathSampler) -> PathPlan:
    method = bridge.method
    stand_in, first = bridge.trial("offer")
    offers = Form(f"{bridge.title}.offer", first)
    with np.errstate(all="ignore"):
        replies = Form(f"{bridge.title}.decide", stand_in.decide(offers.unpacked(offers.packed(first).astype(float))))

    def offer(row: int, message: Array) -> None:
        message[: offers.width] += offers.packed(bridge.at_node(row, method.offer))

    def decide(_: int, message: Array) -> None:
        message[: replies.width] = replies.packed(method.decide(offers.unpacked(message)))

    def move(row: int, message: Array) -> None:
        bridge.at_node(row, method.move, replies.unpacked(message))

    width = max(offers.width, replies.width)
    rule = bridge.rule(width, {SEND: offer, DECIDE: decide, MOVE: move})
    shape = MessageShape(width, reply=(replies.width, 0))
    return PathPlan(problem, rule, shape, sampler, gradients="never", most_at_once=_CALLS_AT_ONCE)


def _walk_plan(bridge: Bridge, context: VectorContext, problem: LocalProblem, kind: str | None) -> WalkPlan:
    network = context.network
    if kind == "metropolis":
        chain = chains.metropolis(network, np.ones(network.nodes))
    else:
        chain = chains.simple(network, laziness=0.5 if kind == "lazy" else 0.0)
    # The token begins with the shared w, and then has one such vector for each name in `carries`.
    token = np.zeros(problem.dimension * (1 + len(bridge.method.carries)))
    token[: problem.dimension] = np.clip(0.0, context.penalty.lower, context.penalty.upper)
    rule = bridge.rule(len(token), {MOVE: bridge.visit})
    return WalkPlan(rule, token, TokenRoute(chain), _CALLS_AT_ONCE, gradient_count=problem.taken)
