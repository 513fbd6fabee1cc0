"""A user's method as the engine runs it: the config's `python` kind, and a plan for each of the three patterns."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.inputs.code import Wanted, make_from
from netopt.inputs.settings import Encoding, File, SettingError, Whole, choice
from netopt.language import base_classes
from netopt.language.interpreter import DECIDE, MOVE, SEND, Interpreter, MessageFormat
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
_CALLS_AT_ONCE = 2000  # few enough that a request to stop is soon noticed


class _Pattern(NamedTuple):
    """What a subclass of one of the three base classes must have, and may set."""

    calls: tuple[str, ...]  # the methods that it must write
    keys: tuple[str, ...]  # the class attributes that a config may override


_PATTERNS: dict[type, _Pattern] = {
    base_classes.RoundMethod: _Pattern(calls=("send", "receive"), keys=()),
    base_classes.PathMethod: _Pattern(calls=("offer", "move"), keys=("tau", "probabilities")),
    base_classes.WalkMethod: _Pattern(calls=("visit",), keys=("chain",)),
}


class OwnMethod(VectorMethod):
    """A user's method, with the settings that a config gives it.

    It holds the user's object once it is `loaded`, or if `around` made it.
    """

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
    _interpreter: Interpreter | None = PrivateAttr(None)

    def __str__(self) -> str:
        return self.name or "Your method"

    @classmethod
    def around(cls, method: base_classes.Custom) -> "OwnMethod":
        """Return the settings for an object that was passed from Python.

        Its plain attributes stand for its parameters, when ranks or a resumed run compare them.
        """
        plain = {key: value for key, value in vars(method).items() if isinstance(value, int | float | str)}
        return cls(parameters=plain)._with_method(method)

    def loaded(self) -> "OwnMethod":
        """Return these settings with the user's object, which is made from `file` unless they hold it already."""
        if self._method is not None:
            return self
        if self.file is None:
            raise SettingError("method.file is missing. Set it to the path of a Python file.", "method.kind")
        return self._with_method(make_from(self.file, self, _METHOD, ()))

    def _with_method(self, method: Any) -> "OwnMethod":
        """Return a copy that holds the user's object, whose attributes fill in the keys that were not set."""
        base = _checked_base(method)
        keys = _PATTERNS[base].keys
        for key in {"tau", "probabilities", "chain"} - set(keys):
            if getattr(self, key) is not None:
                raise SettingError(f"method.{key} has no effect on a {base.__name__}. Remove it.", f"method.{key}")
        settings: dict[str, Any] = self.model_dump(by_alias=True)
        settings["class"] = type(method).__name__
        for key in keys:
            settings[key] = getattr(self, key) or getattr(method, key)
        loaded = OwnMethod(**settings)
        loaded._method = method
        return loaded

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

    def with_defaults(self, context: VectorContext) -> tuple[Self, list[str]]:
        self._refuse_limits(context)
        if not self.tau:
            return self, []
        _, notes = self._as_rcd().with_defaults(context)
        return self, notes

    def changed_attributes(self) -> set[str]:
        """Return the names of the user's attributes whose contents this rank's steps have changed."""
        if self._interpreter is None or self._interpreter.attribute_changes is None:
            return set()
        return self._interpreter.attribute_changes.changed()

    def _as_rcd(self) -> RCD:
        """Return the RCD that draws the same paths, for its checks and its sampler."""
        return RCD(tau=self.tau or 2, probabilities=self.probabilities, routed=False)

    def plan(self, context: VectorContext, shared: Any, problem: LocalProblem) -> PathPlan | RoundPlan | WalkPlan:
        interpreter = Interpreter(self._method, context, problem)
        self._interpreter = interpreter
        if self.in_rounds:
            return _round_plan(interpreter, context, problem)
        if self.tau:
            sampling = standard(str(self.probabilities), self.tau)
            sampler = self._as_rcd().sampler_fields(context, sampling)["sampler"]
            return _path_plan(interpreter, problem, sampler)
        return _walk_plan(interpreter, context, problem, self.chain)


def _checked_base(method: Any) -> type:
    """Return which of the three base classes the method has, or refuse a class that does not fill it in rightly."""
    name = type(method).__name__
    base = next((base for base in _PATTERNS if isinstance(method, base)), None)
    if base is None:
        raise InputError(f"{name} is no subclass of netopt.RoundMethod, PathMethod or WalkMethod. Make it one.")
    for call in _PATTERNS[base].calls:
        if getattr(type(method), call) is getattr(base, call):
            raise InputError(f"{name} has no method {call}, which a {base.__name__} needs. Add it.")
    reserved = {*base_classes.Node.__annotations__, *vars(base_classes.Node)}
    for declared in ("memory", "carries"):
        names = getattr(method, declared, ())
        if isinstance(names, str) or set(names) & reserved:
            raise InputError(f'{name}.{declared} is {names!r}. Give a tuple of new names, such as ("y",).')
    return base


def _round_plan(interpreter: Interpreter, context: VectorContext, problem: LocalProblem) -> RoundPlan:
    """Return the plan that calls a `RoundMethod`'s `send` and `receive`."""
    method = interpreter.method
    inward = context.network.inward
    _, sample = interpreter.trial("send")
    message_format = MessageFormat(f"{interpreter.title}.send", sample)
    offsets = np.r_[0, inward.degrees()[problem.nodes].cumsum()]
    senders = inward.arcs_from(problem.nodes)[1].tolist()

    def send(row: int, message: Array) -> None:
        message[:] = message_format.packed(interpreter.at_node(row, method.send))

    def receive(row: int, _: Array) -> None:
        arcs = range(offsets[row], offsets[row + 1])
        arrived = [arc for arc in arcs if rule.inbox[arc, -1]]  # the last column says whether a message came
        inbox = {inward.names[senders[arc]]: message_format.unpacked(rule.inbox[arc]) for arc in arrived}
        rule.inbox[arcs.start : arcs.stop, -1] = 0.0
        interpreter.at_node(row, method.receive, inbox)

    rule = interpreter.rule(message_format.width, {SEND: send, MOVE: receive}, len(senders))
    shape = MessageShape(message_format.width)
    return RoundPlan(
        problem, rule, shape, lists_arcs=True, takes_gradients=False, in_python=True, most_messages=_CALLS_AT_ONCE
    )


def _path_plan(interpreter: Interpreter, problem: LocalProblem, sampler: PathSampler) -> PathPlan:
    """Return the plan that calls a `PathMethod`'s `offer`, `decide` and `move`."""
    method = interpreter.method
    stand_in, sample = interpreter.trial("offer")
    offer_format = MessageFormat(f"{interpreter.title}.offer", sample)
    with np.errstate(all="ignore"):
        sample_total = offer_format.unpacked(offer_format.packed(sample).astype(float))
        reply_format = MessageFormat(f"{interpreter.title}.decide", stand_in.decide(sample_total))

    def offer(row: int, message: Array) -> None:
        message[: offer_format.width] += offer_format.packed(interpreter.at_node(row, method.offer))

    def decide(_: int, message: Array) -> None:
        reply = method.decide(offer_format.unpacked(message))
        message[: reply_format.width] = reply_format.packed(reply)

    def move(row: int, message: Array) -> None:
        interpreter.at_node(row, method.move, reply_format.unpacked(message))

    width = max(offer_format.width, reply_format.width)
    rule = interpreter.rule(width, {SEND: offer, DECIDE: decide, MOVE: move})
    shape = MessageShape(width, reply=(reply_format.width, 0))
    return PathPlan(problem, rule, shape, sampler, gradient_timing="never", most_steps=_CALLS_AT_ONCE)


def _walk_plan(interpreter: Interpreter, context: VectorContext, problem: LocalProblem, kind: str | None) -> WalkPlan:
    """Return the plan that calls a `WalkMethod`'s `visit`, along a chain of this kind."""
    network = context.network
    if kind == "metropolis":
        chain = chains.metropolis(network, np.ones(network.nodes))
    else:
        chain = chains.simple(network, laziness=0.5 if kind == "lazy" else 0.0)
    # The token begins with the shared w, and then has one such vector for each name in `carries`.
    token = np.zeros(problem.dimension * (1 + len(interpreter.method.carries)))
    token[: problem.dimension] = np.clip(0.0, context.penalty.lower, context.penalty.upper)
    rule = interpreter.rule(len(token), {MOVE: interpreter.visit})
    return WalkPlan(rule, token, TokenRoute(chain), _CALLS_AT_ONCE, gradient_count=problem.taken)
