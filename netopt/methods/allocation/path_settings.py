"""What the methods share whose steps draw a few members: their settings, and the checks of those against a problem."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from netopt.arrays import Array
from netopt.errors import InputError, counted
from netopt.inputs.settings import Encoding, Number, SettingError, TableFile, Whole, choice
from netopt.language.vector_methods import VectorContext, VectorMethod
from netopt.methods.allocation import probabilities as chances
from netopt.methods.allocation.probabilities import DESIGNED, Choice, Sampling
from netopt.network.graph import Network
from netopt.sampling.coverage import coverage
from netopt.sampling.listed_paths import read_paths
from netopt.sampling.paths import PathSampler
from netopt.theory.bounds import Unknown
from netopt.theory.rcd_bounds import RcdConstants

UNCOUPLED = "the theory has no nodes of weight 0"
_SLOW_TRIES = 100


class OnPaths(VectorMethod):
    protects: ClassVar[bool] = True

    tau: Whole = Field(default=2, ge=2, description="the number of nodes in a step, a whole number of 2 or more")
    probabilities: Annotated[Choice | None, choice] = None
    alpha: Number | None = Field(default=None, description="the power of L in the probabilities, such as -1 or 0.5")
    file: TableFile | None = Field(default=None, description="the path of a table that netopt design --save wrote")
    encoding: Encoding = None
    routed: bool | None = Field(default=None, description="true, to draw members anywhere, or false, to draw paths")

    def __str__(self) -> str:
        name = {"power": f"L^{self.alpha or 0:g}", "file": "saved"}.get(str(self.probabilities), self.probabilities)
        drawn = f" with {name} probabilities" if name else ""
        return f"{self.title}-{self.tau}{drawn}{', routed' if self.routed else ''}"

    def settled(self, context: VectorContext) -> tuple[Self, list[str]]:
        limited = context.flexible is not None
        on_paths = self.probabilities == "walk" or self.file is not None
        routed = (context.hosts is not None or (limited and not on_paths)) if self.routed is None else self.routed
        default = "uniform" if limited else "lipschitz" if routed or context.network.complete else "walk"
        name = self.probabilities or ("file" if self.file else "power" if self.alpha is not None else default)
        method = self.model_copy(update={"probabilities": name, "routed": routed})
        method._check_keys(context)
        notes = []
        if limited and not (routed or context.network.complete):
            notes.append(
                "A node at a limit passes nothing on, so steps along paths may stall. Set method.routed to true."
            )
        if self.file:
            tau = read_paths(self.file, method.arena(context)[0], self.encoding).paths.shape[1]
            if tau != self.tau and "tau" in self.model_fields_set:
                message = f"method.tau is {self.tau}, but {self.file} has paths of {tau} nodes. Remove method.tau."
                raise SettingError(message, "method.tau")
            return method.model_copy(update={"tau": tau}), notes
        return method, notes + method._check_paths(context)

    def _check_keys(self, context: VectorContext) -> None:
        name = self.probabilities
        for key, owner, example in (("alpha", "power", "-1"), ("file", "file", "a table that netopt design saved")):
            if name == owner and getattr(self, key) is None:
                raise InputError(
                    f"method.probabilities is {owner}, but no {owner} is given. Set method.{key}, as to {example}."
                )
            if name != owner and getattr(self, key) is not None:
                raise InputError(
                    f"method.{key} has no effect with {name} probabilities. "
                    f"Set method.probabilities to {owner}, or remove method.{key}."
                )
        if context.hosts is not None and (not self.routed or name != "uniform"):
            key = "method.probabilities" if self.routed else "method.routed"
            raise SettingError(
                f"{key} does not apply to dispatch, which draws its generators uniformly. Remove it.", key
            )
        if context.flexible is not None and (name in DESIGNED or (name == "file" and self.routed)):
            message = f"method.probabilities is {name}, but designs are for problems without limits. Remove it."
            raise SettingError(message, "method.probabilities")

    def _check_paths(self, context: VectorContext) -> list[str]:
        network, constants = self.arena(context)
        if self.routed and context.flexible is not None:
            if self.tau > max(network.nodes, 2):
                movers = counted(network.nodes, "node" if context.hosts is None else "generator")
                message = f"method.tau is {self.tau}, but the limits let only {movers} move. Lower it."
                raise SettingError(message, "method.tau")
        elif self.tau > network.nodes:
            raise InputError(
                f"method.tau is {self.tau}, but a path needs tau distinct nodes and the graph has "
                f"{network.nodes}. Set method.tau between 2 and {network.nodes}, or use a larger graph."
            )
        return check_coverage(self.tau, network, np.isfinite(constants))

    def arena(self, context: VectorContext) -> tuple[Network, Array]:
        """The graph whose paths are drawn, and its nodes' constants. Routes join any members that can move."""
        if not self.routed:
            return context.network, context.constants
        if context.flexible is None:
            return Network(context.network.names), context.constants
        return Network(range(len(context.flexible))), context.constants[context.flexible]

    def sampling(self, context: VectorContext, rcd_constants: RcdConstants) -> Sampling:
        name = str(self.probabilities)
        network = self.arena(context)[0]
        if self.file:
            return Sampling(self.tau, listed=read_paths(self.file, network, self.encoding))
        if name not in DESIGNED:
            return chances.standard(name, self.tau, self.alpha)
        try:
            if not context.coupled.all():
                raise Unknown(UNCOUPLED)
            return chances.designed(name, self.tau, network, rcd_constants)
        except Unknown as reason:
            message = f"method.probabilities cannot be {name} here: {reason}. netopt design shows which can."
            raise SettingError(message, "method.probabilities") from None

    def steps(self, context: VectorContext, sampling: Sampling) -> dict[str, Any]:
        """The fields of a `PathPlan` that say who meets."""
        network, constants = self.arena(context)
        if network.nodes < 2:
            return {"sampler": None}
        sampler: PathSampler = sampling.sampler(network, constants)
        tries = sampler.tries_per_path
        if tries == np.inf:
            raise InputError(
                f"method.tau is {self.tau}, and all or nearly all walks of that many nodes on this graph meet a "
                "node twice, so paths cannot be drawn in a useful time. Lower method.tau."
            )
        slow = f"It takes about {tries:,.0f} walks to draw one path. A smaller method.tau is much faster."
        return {
            "sampler": replace(sampler, among=context.flexible) if self.routed else sampler,
            "routed": self.routed and (context.hosts is not None or not context.network.complete),
            "notes": (slow,) * (tries > _SLOW_TRIES),
        }


def check_coverage(tau: int, network: Network, coupled: Array) -> list[str]:
    found = coverage(network, tau, coupled)
    if found.missed is not None:
        raise InputError(
            f"method.tau is {tau}, but no path of {tau} nodes passes through node {network.names[found.missed]}, "
            "so it would never move. Lower method.tau: 2 and 3 work on every connected graph."
        )
    if found.apart is not None:
        first, second = (network.names[node] for node in found.apart)
        remedy = "Lower method.tau." if coupled.all() else "Raise method.tau to reach across nodes of weight 0."
        raise InputError(
            f"method.tau is {tau}, but no chain of paths of {tau} nodes links node {first} with node "
            f"{second}, so their prices would never meet. {remedy}"
        )
    return [] if found.decided else [f"Could not verify that paths of {tau} nodes link all nodes. Watch the gap."]
