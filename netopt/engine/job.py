"""From a graph, a problem and a method to one rank's part of a run. All bad input is refused here."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.compiled import exact
from netopt.engine.schedule import Record, Stop, with_defaults
from netopt.engine.world import World
from netopt.errors import InputError
from netopt.methods import rcd
from netopt.network.graph import Network
from netopt.network.partition import Partition, Scheme, owners
from netopt.network.paths import PathSampler
from netopt.problems.allocation import Allocation
from netopt.problems.costs import BuiltIn, Optimum
from netopt.problems.local import LocalProblem


@dataclass(frozen=True)
class Options:
    method: rcd.RCD
    seed: int
    stop: Stop
    record: Record
    partition: Scheme


@dataclass(frozen=True)
class Job:
    world: World
    options: Options  # with every default settled
    network: Network
    partition: Partition
    problem: LocalProblem
    sampler: PathSampler
    optimum: Optimum | None
    notes: tuple[str, ...]


def prepare(world: World, network: Network, make_problem: Callable[[], Allocation], options: Options) -> Job:
    """The problem is made here, so that only this rank's part of it outlives the call."""
    _require_same(world, "graphs", network.nodes, network.offsets, network.neighbours)
    _require_same(world, "settings", repr(options))
    with world.agreeing():
        method = rcd.settled(options.method, network)
    options = replace(options, method=method, stop=with_defaults(options.stop, network.nodes))
    owner = owners(network, world.size, options.partition) if world.rank == 0 else None
    partition = Partition(world.from_root(owner), world.size)

    with world.agreeing():
        whole = make_problem()
        problem = LocalProblem(whole, partition.nodes_of(world.rank), network.names)
    sample = np.arange(0, network.nodes, network.nodes // 1000 + 1)
    parameters = whole.cost._parameters(sample) if isinstance(whole.cost, BuiltIn) else []
    _require_same(world, "problems", problem.shape, problem.total, whole.weights, whole.start, *parameters)
    del whole

    constants = partition.assemble(world.all_gather(problem.constants()))
    with world.agreeing():
        sampler, notes = rcd.sampler_for(method, network, constants)
    optimum = problem.optimum(lambda terms: add_up(world, terms))
    if optimum is not None:
        start = add_up(world, problem.values()[:, None])[0]
        with world.agreeing():
            if start < optimum.value - 1e-6 * max(abs(start), 1):
                raise InputError(
                    f"The cost's optimum is given as {optimum.value:.10g}, but the start already costs less, "
                    f"{start:.10g}. Correct the optimum, or leave it out."
                )
    return Job(world, options, network, partition, problem, sampler, optimum, (*network.notes, *notes))


def add_up(world: World, terms: Array) -> Array:
    """Each column's exact sum over the rows of all ranks."""
    limbs = exact.column_sums(terms)
    world.meet()
    world.add_everywhere(limbs)
    return exact.rounded(limbs)


def _require_same(world: World, what: str, *parts: Any) -> None:
    if world.size == 1:
        return
    digest = 0
    for part in parts:
        data = np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode()
        digest = zlib.crc32(data, digest)
    digests = world.all_gather(digest)
    with world.agreeing():
        if others := [rank for rank, found in enumerate(digests) if found != digests[0]]:
            raise InputError(
                f"Ranks 0 and {others[0]} were given different {what}. Every rank must build the same: seed "
                "whatever is random, build nothing from a set, and give all hosts the same files."
            )
