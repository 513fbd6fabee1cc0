"""From a graph, a problem and a method to one rank's part of a run. All bad input is refused here."""

import zlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netopt.engine.allocation_simulation import AllocationSimulation
from netopt.engine.schedule import Checkpoint, Record, Stop, aims_low, require_short_log, with_defaults
from netopt.engine.simulation import Conditions, Simulation
from netopt.engine.walk_simulation import WalkSimulation
from netopt.errors import InputError
from netopt.inputs.remarks import collecting_remarks
from netopt.inputs.settings import SettingError
from netopt.links.settings import Links
from netopt.methods.catalogue import Method, for_allocation, for_composite
from netopt.methods.own_method import OwnMethod
from netopt.mpi.world import World
from netopt.network.directions import with_directions
from netopt.network.graph import Network
from netopt.network.partition import Partition, Scheme, owners
from netopt.problems.allocation.problem import AllocationInstance, PathProblem
from netopt.problems.composite.problem import Composite, TokenProblem
from netopt.problems.consensus.shared_model import shared
from netopt.problems.costs import BuiltIn
from netopt.problems.identity import identity_of

Problem = PathProblem | TokenProblem


@dataclass(frozen=True)
class Options:
    method: Method | dict[str, Any]  # a dict holds the settings of the problem's default method
    seed: int
    stop: Stop
    record: Record
    partition: Scheme
    checkpoint: Checkpoint
    links: Links | None = None
    directed: bool | None = None  # None keeps the directions that the graph has, if the method can use them


@dataclass(frozen=True)
class Job:
    world: World
    options: Options  # with every default settled
    network: Network
    partition: Partition
    simulation: Simulation
    digests: Mapping[str, int]  # of the graph and the problem
    identity: str  # of what is minimised
    remarks: tuple[str, ...] = ()  # on how the files were read

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.remarks, *self.network.notes, *self.simulation.notes)


def prepare(
    world: World, make_input: Callable[[], tuple[Network, Problem]], options: Options, digested: bool = False
) -> Job:
    """The problem is made here, so that only this rank's part of it outlives the call.

    Unless `digested`, the problem's digest covers only a sample of it.
    """
    with collecting_remarks() as remarks:
        job = _prepare(world, make_input, options, digested)
    return replace(job, remarks=tuple(remarks))


def _prepare(world: World, make_input: Callable[[], tuple[Network, Problem]], options: Options, digested: bool) -> Job:
    with world.agreeing():
        network, whole, method = _instance_and_method(*make_input(), options)
    digests = {
        "graph": _digest(_spelling(network.names), network.outward.offsets, network.outward.neighbours),
        "problem": _digest(*_sample_of(whole, every=digested)),
    }
    _require_same(world, {"graphs": digests["graph"], "settings": _digest(options), "problems": digests["problem"]})
    partition = Partition(
        world.from_root(None if world.rank else owners(network, world.size, options.partition)), world.size
    )

    simulation: Simulation
    conditions = Conditions(options.seed, options.links, aims_low(options.stop))
    if isinstance(whole, AllocationInstance):
        simulation = AllocationSimulation(world, network, partition, whole, method, conditions)
    else:
        simulation = WalkSimulation(world, network, partition, whole, method, conditions)
    with world.agreeing():
        stop = with_defaults(options.stop, network.nodes, simulation.bounds_error, simulation.method.most_epochs)
        require_short_log(stop, options.record, simulation.epoch, simulation.effort.messages)
    options = replace(options, method=simulation.method, stop=stop)
    return Job(world, options, network, partition, simulation, digests, identity_of(whole))


def _instance_and_method(
    network: Network, problem: Problem, options: Options
) -> tuple[Network, AllocationInstance | Composite, Any]:
    method = options.method.loaded() if isinstance(options.method, OwnMethod) else options.method
    if options.links:
        options.links.check()
    if getattr(method, "directed", False):
        network = network if options.directed is False else with_directions(network)
    elif options.directed:
        raise SettingError(
            "graph.directed is true, but this method sends replies and tokens back the way that messages came, so it "
            "needs two-way edges. Remove graph.directed, or use push_sum or push_diging.",
            "graph.directed",
        )
    if getattr(method, "agrees", False) or (isinstance(method, OwnMethod) and isinstance(problem, TokenProblem)):
        return network, shared(problem, network, getattr(method, "kind", "")), method
    if isinstance(problem, PathProblem):
        return network, problem._instance(network), for_allocation(method)
    whole = problem._composite(network)
    return network, whole, for_composite(method, whole)


def _spelling(names: Sequence[Hashable]) -> Any:
    """The names as every process writes them. Other objects print their address, or a set's order."""

    def spelt(name: Any) -> Any:
        if isinstance(name, tuple):
            return [spelt(part) for part in name]
        return name if isinstance(name, str | bytes | int | float | np.generic) else None

    if isinstance(names, range) or (isinstance(names, list) and set(map(type, names)) <= {int, str}):
        return names
    return [spelt(name) for name in names]


def _sample_of(whole: AllocationInstance | Composite, every: bool) -> list[Any]:
    if isinstance(whole, Composite):
        matrix = whole.matrix
        return [matrix.shape, matrix.data, matrix.indices, whole.targets, whole.ridge, whole.centre, whole.penalty]
    if whole.sharing and whole.sharing.data:
        return _sample_of(whole.sharing.data, every)
    problem = whole.allocation
    members = problem.cost._size if isinstance(problem.cost, BuiltIn) else 0
    some = np.arange(0, members, 1 if every else members // 1000 + 1)
    parameters = problem.cost._sample(some) if isinstance(problem.cost, BuiltIn) else []
    constraint = [problem.total, problem.weights, problem.start, problem.lower, problem.upper]
    return [problem._shape, whole.hosts, *constraint, *parameters]


def _digest(*parts: Any) -> int:
    digest = 0
    for part in parts:
        data = np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode()
        digest = zlib.crc32(data, digest)
    return digest


def _require_same(world: World, digests: dict[str, int]) -> None:
    found = world.all_gather(digests)
    with world.agreeing():
        for what in digests:
            if others := [rank for rank, theirs in enumerate(found) if theirs[what] != found[0][what]]:
                raise InputError(
                    f"Ranks 0 and {others[0]} were given different {what}. Every rank must build the same: seed "
                    "whatever is random, build nothing from a set, and give all hosts the same files."
                )
