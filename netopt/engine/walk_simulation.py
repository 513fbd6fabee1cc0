"""A token method on a composite problem."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.compiled.exact import ROUNDING
from netopt.engine import parallelism
from netopt.engine.simulation import Conditions, StepCost
from netopt.engine.tokens import Walks
from netopt.language.computed_once import ComputedOnce
from netopt.language.token_methods import TokenContext, TokenMethod, TokenPlan
from netopt.links import checks
from netopt.links.delivery import LinkLayer, SavedArrays
from netopt.links.messages import MessageShape
from netopt.links.settings import LOSS, OUTAGES, Links
from netopt.methods import slowness
from netopt.methods.catalogue import Method
from netopt.methods.coordinate.dual import DualState
from netopt.mpi.sums import Counts
from netopt.mpi.transport import Transport
from netopt.mpi.world import World
from netopt.network.graph import Network
from netopt.network.partition import Partition
from netopt.problems.composite import reference
from netopt.problems.composite.problem import Composite
from netopt.problems.composite.token_metrics import metrics_of
from netopt.problems.fingerprints import Fingerprint, own_function_figures
from netopt.problems.metrics import Baseline, Reading
from netopt.sampling.chains import Chain
from netopt.theory import mixing
from netopt.theory.bounds import bounds_under
from netopt.theory.token_bounds import SUN

_WORK_AT_ONCE = 10**8  # entries of data, so that a window is soon over and a stop is soon heard
_PYTHON_CALL = 10**5  # as much as this many entries of data


class WalkSimulation:
    def __init__(
        self,
        world: World,
        network: Network,
        partition: Partition,
        whole: Composite,
        method: TokenMethod,
        conditions: Conditions,
    ) -> None:
        self._world = world
        self._network = network
        self._partition = partition
        self._seed = conditions.seed
        plan = _plan(
            world, method, TokenContext(whole, network, partition.nodes_of(world.rank), self._seed, ComputedOnce())
        )
        self.method: Method = plan.method
        self._state = plan.state
        self.layout = whole.layout
        self._own = whole.own
        self._travel = plan.travel
        self.epoch = network.nodes
        self.notes = (*whole.notes, *plan.notes, *_starving(plan.travel.chain, network))
        if isinstance(plan.state, DualState):
            self.notes += tuple(slowness.of_dual_method(plan.method.title, plan.problem))
        self.bounds_error = whole.transitions is not None and not whole.ridge
        self._sizes = {"rows": whole.matrix.shape[0], "variables": whole.size}
        work = (whole.matrix.nnz + whole.size) / network.nodes + _PYTHON_CALL * bool(whole.own)
        voting = plan.travel.chain is None
        routed = bool(plan.travel.chain and plan.travel.chain.independent)
        self._most_steps = max(1, int(_WORK_AT_ONCE / max(work * (network.nodes if voting else 1), 1)))
        self.link_layer: LinkLayer | None = None
        with world.agreeing():
            if conditions.links:
                self._connect(conditions.links, method)

        self.guard = plan.state.guard
        self.shade = "visits"
        self.effort = StepCost(network.nodes, 2 * network.nodes) if voting else StepCost(1, 4 if routed else 1)
        self.transport: Transport | None = None
        self.chain = plan.travel.chain
        with np.errstate(all="ignore"):
            self._metrics = metrics_of(world, plan.problem, plan.state, conditions.links)
        self.certificate = self._metrics.certificate
        with world.agreeing():
            self.guard.raise_failure()
        solved = reference.solve(plan.problem) if world.rank == 0 else None
        self.bounds = plan.guarantee(solved, self._metrics.first) if world.rank == 0 else {}
        self.bounds = bounds_under(conditions.links, self.bounds, same_steps_under_loss=True)
        self._reference: reference.Reference | None = world.from_root(solved and solved._replace(point=None))
        self.optimum: float | None = self._reference.value if self._reference else None
        self._metrics.knows_optimum = self.optimum is not None
        self._metrics.traces_gradient = world.from_root(self.optimum is None or callable(self.bounds.get(SUN[0])))

    def _connect(self, links: Links, method: TokenMethod) -> None:
        travel = self._travel
        size = len(self._state.token)
        shape = MessageShape(size - travel.exact, travel.exact) if travel.chain else MessageShape(0, size, (0, 2))
        checks.require_fit(links, self.method, shape, protects=False, can_be_late=False)
        nodes = self._partition.nodes_of(self._world.rank)
        self.link_layer = LinkLayer(
            self._world, links, self._network, self._seed, self.epoch, shape, nodes, tokens=travel.tokens
        )
        channel = self.link_layer.link_state.channel
        if travel.routed:
            checks.require_ends(channel, self.method)
        # A token that stays at a link that is down changes the shares of the visits, unless the chain is reversible.
        biased = method.counts_visits and travel.chain is not None and not travel.chain.reversible()
        tolerated = (LOSS,) if biased else (LOSS, OUTAGES)
        self.notes += tuple(checks.link_warnings(links, self.method, tolerated, channel, self._network))

    def start(self, pause_after: Callable[[int], int], logged_until: int) -> None:
        self._walks = Walks(
            self._world,
            self._network,
            self._partition,
            self._state.rule,
            self._state.token,
            self._travel,
            self._seed,
            pause_after,
            self._most_steps,
            self.link_layer,
        )
        self.transport = self._walks.transport

    def _kept(self) -> SavedArrays:
        return {**self._state.kept(), "visits": (self._partition.nodes_of(self._world.rank), self._walks.visits)}

    def state(self) -> SavedArrays:
        return self._kept() | self._walks.held_tokens()

    def restore(self, step: int, arrays: Mapping[str, Array]) -> None:
        for name, (places, rows) in self._kept().items():
            rows[:] = arrays[name][places]
        self._walks.put_tokens(arrays)
        self._walks.skip_to(step)

    def figures(self) -> Fingerprint:
        reading = self.read(certify=False)
        objective = self._world.from_root(reading and reading.objective)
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

    def baseline(self) -> Baseline:
        first = self._metrics.first
        rounding = self._reference.error if self._reference else ROUNDING * abs(first)
        return Baseline(first, self.optimum, rounding, self._metrics.scale)

    def read(self, certify: bool) -> Reading | None:
        counts = Counts(self._walks.edge_messages, self._walks.gradients)
        with np.errstate(all="ignore"):
            return self._metrics.read(self._walks.observed_token(), counts, certify)

    def counts(self) -> dict[str, int]:
        return self._walks.counts()

    def solution(self) -> Array | None:
        with np.errstate(all="ignore"):
            return self._metrics.solution(self._walks.observed_token())

    def facts(self, gap: float) -> dict[str, Any]:
        chain = self._travel.chain
        notes = []
        walk = mixing.facts_of(chain) if chain and not chain.independent else None
        if walk and walk["period"] > 1:
            notes.append(
                f"The chain is periodic, with the period {walk['period']}. The run converges in practice, but the "
                "paper's theorems need a chain that mixes, such as method.chain lazy."
            )
        return {
            **self._sizes,
            **parallelism.ONE_TOKEN.as_facts(),
            "token_floats": len(self._state.token),
            "first_objective": self._metrics.first,
            "chain": walk,
            "notes": notes,
        }


def _plan(world: World, method: TokenMethod, context: TokenContext) -> TokenPlan:
    """Rank 0 plans first, and the others then take from it what is to be computed only once."""
    with world.agreeing(long_wait=True):
        first = method.plan(context) if world.rank == 0 else None
    context.once.results = world.from_root(context.once.results)
    with world.agreeing():
        return first or method.plan(context)


def _starving(chain: Chain | None, network: Network) -> list[str]:
    if chain is None or chain.independent or not chain.starves_a_node():
        return []
    rarest = network.names[int(chain.stationary.argmin())]
    share = chain.stationary.min()
    return [
        f"Node {rarest} gets only {share:.1g} of the visits, so the run may be very slow. Try another method.chain."
    ]
