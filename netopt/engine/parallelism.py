"""Whether more ranks would make a run faster, judged from how much work lies between two exchanges."""

from typing import Any, NamedTuple

import numpy as np

from netopt.compiled.draws import stream_key
from netopt.engine.paths.planner import steps_a_wave
from netopt.errors import counted
from netopt.network.graph import Network
from netopt.network.partition import owners
from netopt.sampling.paths import PathSampler

#: Rough nanoseconds: of a member's part in a step, of each further number in it, and of a call into a user's method.
_MEMBER, _NUMBER, _PYTHON = 10, 1.5, 20_000
_EXCHANGE = 20_000  # the work that a rank must have, for an exchange with its neighbours to be worth it
_MOST_CUT = 0.15  # the share of the edges that a split in two may cut, for cheap steps
_MOST_PARTED = 200_000  # nodes; a larger sparse graph is taken to split well


class Parallelism(NamedTuple):
    most_ranks: int  # that would still help
    reason: str

    def as_facts(self) -> dict[str, Any]:
        return {"ranks": {"useful": self.most_ranks, "reason": self.reason}}


ONE_TOKEN = Parallelism(1, "a token's steps follow one another, so ranks only divide the data's memory")
ONE_BY_ONE = Parallelism(1, "routed steps, gossip and steps over links leave each rank too little to do on its own")


def of_waves(network: Network, sampler: PathSampler, members: int, dimension: int) -> Parallelism:
    width = steps_a_wave(sampler, stream_key(0, "trial"), members)
    each = sampler.tau * (_MEMBER + _NUMBER * dimension)
    return _judged(network, width * each, dimension, f"about {counted(round(width), 'step')} can run at once")


def of_rounds(network: Network, width: int, in_python: bool) -> Parallelism:
    work = network.nodes * (_PYTHON if in_python else _MEMBER) + 2 * network.edges * width * _NUMBER
    return _judged(network, work, 10**6, f"all {network.nodes:,} nodes act at once")


def _judged(network: Network, work: float, dimension: int, reason: str) -> Parallelism:
    if work < 2 * _EXCHANGE:
        return Parallelism(1, f"{reason}, which is too little work between two exchanges")
    if dimension < 20 and _cut(network) > _MOST_CUT:
        return Parallelism(1, f"{reason}, but too many of them would cross between ranks")
    return Parallelism(int(work / _EXCHANGE), reason)


def _cut(network: Network) -> float:
    if network.complete or network.nodes > _MOST_PARTED:
        return 0.5 * network.complete
    tails, heads = owners(network, 2, "auto")[np.array(network.arcs_from(np.arange(network.nodes)))]
    return float((tails != heads).mean())
