"""RCD on an allocation problem."""

from collections.abc import Callable
from typing import Any

from netopt.arrays import Array
from netopt.compiled import exact
from netopt.compiled.draws import stream_key
from netopt.engine.observer import Observer
from netopt.engine.simulation import Reading
from netopt.engine.waves import Waves
from netopt.engine.world import World
from netopt.errors import InputError
from netopt.methods import rcd
from netopt.methods.catalogue import Method
from netopt.network.graph import Network
from netopt.network.partition import Partition
from netopt.problems.allocation import Allocation
from netopt.problems.composite import Layout
from netopt.problems.local import LocalProblem
from netopt.theory.token_bounds import Bounds


class WaveSimulation:
    certificate, bounds_error = "spread of prices", False

    def __init__(
        self, world: World, network: Network, partition: Partition, whole: Allocation, method: rcd.RCD, seed: int
    ) -> None:
        self._world, self._network, self._partition, self._seed = world, network, partition, seed
        with world.agreeing():
            method = rcd.settled(method, network)
            self._problem = problem = LocalProblem(whole, partition.nodes_of(world.rank), network.names)
        constants = partition.assemble(world.all_gather(problem.constants()))
        with world.agreeing():
            self._sampler, notes = rcd.sampler_for(method, network, constants)
        self.method: Method = method
        self.notes = (*notes, *whole._notes())
        self.layout = Layout(("node", "x"), network.names, (network.nodes, *problem.shape))
        self.bounds: Bounds = {}

        self._reference = problem.optimum(self._add_up)
        self.optimum = None if self._reference is None else self._reference.value
        self._first = float(self._add_up(problem.values()[:, None])[0])
        with world.agreeing():
            if self.optimum is not None and self._first < self.optimum - 1e-6 * max(abs(self._first), 1):
                raise InputError(
                    f"The cost's optimum is given as {self.optimum:.10g}, but the start already costs less, "
                    f"{self._first:.10g}. Correct the optimum, or leave it out."
                )

    def _add_up(self, terms: Array) -> Array:
        limbs = exact.column_sums(terms)
        self._world.meet()
        self._world.add_everywhere(limbs)
        return exact.rounded(limbs)

    def start(self, pause_after: Callable[[int], int], logged: bool) -> None:
        self._waves = Waves(
            self._world, self._partition, self._problem, rcd.rule_for(self._problem.dimension), self._sampler,
            stream_key(self._seed, "path"), pause_after, star=self._network.complete, logged=logged,
        )  # fmt: skip
        self._observer = Observer(self._world, self._problem, self._network.nodes, self.optimum)

    def advance(self) -> int:
        return self._waves.advance()

    def deliveries(self) -> Array:
        return self._waves.deliveries()

    def read(self) -> Reading | None:
        return self._observer.read(self._waves.edge_messages)

    def counts(self) -> dict[str, int]:
        return {"mpi_messages": int(self._waves.wire.sent.sum())}

    def solution(self) -> Array | None:
        parts = self._world.gather(self._problem.x)
        return self._partition.assemble(parts) if parts else None

    def facts(self) -> dict[str, Any]:
        with self._world.agreeing():
            doubts = self._problem.doubts(self._network.names)
        price = None if self._reference is None else self._reference.price
        first_of_each = {kind: text for found in self._world.all_gather(doubts)[::-1] for kind, text in found.items()}
        return {
            "variables": self._network.nodes * self._problem.dimension,
            "first_objective": self._first,
            "price": None if price is None else price.reshape(self._problem.shape).tolist(),
            "notes": list(first_of_each.values()),
        }
