"""A token method on a composite problem."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.engine import link_checks, outlook
from netopt.engine.figures import own_function_figures
from netopt.engine.post import PostOffice, State
from netopt.engine.simulation import Conditions, Effort, Reading, Yardstick
from netopt.engine.sums import Counts, Sums
from netopt.engine.walks import Walks
from netopt.engine.wire import Wire
from netopt.engine.world import World
from netopt.methods.catalogue import Method
from netopt.methods.once import Once
from netopt.methods.rule import Shape
from netopt.methods.token import Measures, Plan, Setting, TokenMethod
from netopt.network.chains import Chain
from netopt.network.graph import Network
from netopt.network.links import LOSS, OUTAGES, Links
from netopt.network.partition import Partition
from netopt.problems import reference
from netopt.problems.composite import Composite
from netopt.results.checkpoint import Figures
from netopt.theory import mixing
from netopt.theory.token_bounds import SUN

_WORK_AT_ONCE = 10**8  # entries of data, so that a window is soon over and a stop is soon heard
_PYTHON_CALL = 10**5  # as much as this many entries of data


class WalkSimulation:
    def __init__(
        self, world: World, network: Network, partition: Partition, whole: Composite, method: TokenMethod,
        conditions: Conditions,
    ) -> None:  # fmt: skip
        self._world, self._network, self._partition, self._seed = world, network, partition, conditions.seed
        plan = _plan(world, method, Setting(whole, network, partition.nodes_of(world.rank), self._seed, Once()))
        self.method: Method = plan.method
        self._state, self.certificate, self.layout = plan.state, plan.state.certificate, whole.layout
        self._own = whole.own
        self._travel, self.epoch = plan.travel, network.nodes
        self.notes = (*whole.notes, *plan.notes, *_starving(plan.travel.chain, network))
        self.bounds_error = whole.transitions is not None and not whole.ridge
        self._sizes = {"rows": whole.matrix.shape[0], "variables": whole.size}
        work = (whole.matrix.nnz + whole.size) / network.nodes + _PYTHON_CALL * bool(whole.own)
        voting, routed = plan.travel.chain is None, bool(plan.travel.chain and plan.travel.chain.independent)
        self._most_steps = max(1, int(_WORK_AT_ONCE / max(work * (network.nodes if voting else 1), 1)))
        self.office: PostOffice | None = None
        with world.agreeing():
            if conditions.links:
                self._connect(conditions.links, method)

        self.guard, self.shade = plan.state.guard, "visits"
        self.effort = Effort(network.nodes, 2 * network.nodes) if voting else Effort(1, 4 if routed else 1)
        self.wire: Wire | None = None
        measured = self._measure(plan.state.token, thorough=False, counts=Counts())
        with world.agreeing():
            self.guard.raise_failure()
        self._first = world.from_root(measured[0].objective if measured else None)
        solved = reference.solve(plan.problem) if world.rank == 0 else None
        self.bounds = plan.guarantee(solved, self._first) if world.rank == 0 else {}
        self.bounds = link_checks.bounds_under(conditions.links, self.bounds, same_steps_under_loss=True)
        self.optimum: float | None = world.from_root(solved and solved.value)
        self._thorough = world.from_root(self.optimum is None or callable(self.bounds.get(SUN[0])))
        self._yardstick = Yardstick(self.optimum, reference.ACCURACY / 10)

    def _connect(self, links: Links, method: TokenMethod) -> None:
        travel, size = self._travel, len(self._state.token)
        shape = Shape(size - travel.exact, travel.exact) if travel.chain else Shape(0, size, (0, 2))
        link_checks.require_fit(links, self.method, shape, protects=False, can_be_late=False)
        nodes = self._partition.nodes_of(self._world.rank)
        self.office = PostOffice(
            self._world, links, self._network, self._seed, self.epoch, shape, nodes, tokens=travel.tokens
        )
        medium = self.office.post.medium
        if travel.routed:
            link_checks.require_ends(medium, self.method)
        # A token that stays at a link that is down changes the shares of the visits, unless the chain is reversible.
        biased = method.counts_visits and travel.chain is not None and not travel.chain.reversible()
        tolerated = (LOSS,) if biased else (LOSS, OUTAGES)
        self.notes += tuple(link_checks.doubts(links, self.method, tolerated, medium, self._network))

    def start(self, pause_after: Callable[[int], int], logged_until: int) -> None:
        self._walks = Walks(
            self._world, self._network, self._partition, self._state.rule, self._state.token, self._travel, self._seed,
            pause_after, self._most_steps, self.office,
        )  # fmt: skip
        self.wire = self._walks.wire

    def _kept(self) -> State:
        return {**self._state.kept(), "visits": (self._partition.nodes_of(self._world.rank), self._walks.visits)}

    def state(self) -> State:
        return self._kept() | self._walks.held_tokens()

    def restore(self, step: int, arrays: Mapping[str, Array]) -> None:
        for name, (places, rows) in self._kept().items():
            rows[:] = arrays[name][places]
        self._walks.put_tokens(arrays)
        self._walks.skip_to(step)

    def figures(self) -> Figures:
        measured = self._measure(self._walks.observed_token(), thorough=False, counts=Counts())
        objective = self._world.from_root(measured[0].objective if measured else None)
        figures = {"objective": (objective, abs(objective))}
        if self._own:
            x = self._world.from_root(self.solution()).reshape(self.layout.shape)
            nodes = self._partition.nodes_of(self._world.rank)
            figures |= own_function_figures(self._world, self._own, x, nodes, self.guard)
        return figures

    def node_values(self) -> tuple[Array, Array]:
        return self._walks.visits.astype(float), self._walks.visits.copy()

    def advance(self) -> int:
        return self._walks.advance()

    def deliveries(self) -> Array:
        return self._walks.deliveries()

    def _measure(self, token: Array, thorough: bool, counts: Counts) -> tuple[Measures, Counts] | None:
        """Rank 0 gets the measures, and the counts of all ranks."""
        with np.errstate(all="ignore"):
            terms, own_largest = self._state.measure(token, thorough)
            largest = np.array([own_largest])
            if reported := Sums(self._world, len(terms)).add(terms).report(counts, largest):
                return self._state.interpret(token, reported[0], float(largest[0]), thorough), reported[1]
        return None

    def read(self) -> Reading | None:
        own = Counts(self._walks.edge_messages, self._walks.gradients)
        measured = self._measure(self._walks.observed_token(), self._thorough, own)
        if measured is None:
            return None
        found, counts = measured
        gap, runaway, exhausted = self._yardstick.judge(found.objective)
        return Reading(
            found.objective, gap, found.feasibility, counts,
            found.certificate if self.optimum is None else math.nan, found.columns,
            diverged=not math.isfinite(found.objective) or (runaway and not self._state.may_rise),
            exhausted=exhausted, error=found.error,
        )  # fmt: skip

    def counts(self) -> dict[str, int]:
        return self._walks.counts()

    def solution(self) -> Array | None:
        with np.errstate(all="ignore"):
            token = self._walks.observed_token()
            parts = self._world.gather(self._state.part(token))
            return self._state.solution(token, parts) if parts else None

    def facts(self, gap: float) -> dict[str, Any]:
        chain, notes = self._travel.chain, []
        walk = mixing.facts_of(chain) if chain and not chain.independent else None
        if walk and walk["period"] > 1:
            notes.append(
                f"The chain is periodic, with the period {walk['period']}. The run converges in practice, but the "
                "paper's theorems need a chain that mixes, such as method.chain lazy."
            )
        return {
            **self._sizes,
            **outlook.ONE_TOKEN.as_facts(),
            "token_floats": len(self._state.token),
            "first_objective": self._first,
            "chain": walk,
            "notes": notes,
        }


def _plan(world: World, method: TokenMethod, setting: Setting) -> Plan:
    """Rank 0 plans first, and the others then take from it what is to be computed only once."""
    with world.agreeing(patiently=True):
        first = method.plan(setting) if world.rank == 0 else None
    setting.once.results = world.from_root(setting.once.results)
    with world.agreeing():
        return first or method.plan(setting)


def _starving(chain: Chain | None, network: Network) -> list[str]:
    if chain is None or chain.independent or not chain.starves_a_node():
        return []
    rarest, share = network.names[int(chain.stationary.argmin())], chain.stationary.min()
    return [
        f"Node {rarest} gets only {share:.1g} of the visits, so the run may be very slow. Try another method.chain."
    ]
