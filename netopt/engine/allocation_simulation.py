"""A method whose nodes each hold a vector and a cost: an allocation, or copies of one w."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.compiled.draws import stream_key
from netopt.engine import parallelism
from netopt.engine.paths.relays import Router, router_of
from netopt.engine.paths.serial_steps import Steps
from netopt.engine.paths.waves import Idle, Waves
from netopt.engine.rounds import Rounds
from netopt.engine.schedule import default_epochs
from netopt.engine.simulation import Conditions, StepCost
from netopt.engine.tokens import Walks
from netopt.engine.tree import TreeRounds
from netopt.language.memory import require_room_for_vectors
from netopt.language.token_methods import TokenRoute
from netopt.language.vector_methods import PathPlan, RoundPlan, VectorContext, VectorMethod, WalkPlan
from netopt.links import checks, inboxes
from netopt.links.channel import channel_of
from netopt.links.delivery import OPTIONAL_ARRAYS, LinkLayer, SavedArrays
from netopt.links.settings import Links
from netopt.methods import slowness
from netopt.methods.allocation.accelerated_rcd import AcceleratedRCD
from netopt.methods.allocation.rcd import RCD
from netopt.methods.catalogue import Method
from netopt.methods.own_method import OwnMethod
from netopt.mpi.sums import Counts
from netopt.mpi.transport import Transport
from netopt.mpi.world import World
from netopt.network.graph import MOST_DRAWN, Network
from netopt.network.partition import Partition
from netopt.problems.allocation.metrics import AllocationMetrics, DispatchMetrics
from netopt.problems.allocation.problem import AllocationInstance, Sharing
from netopt.problems.consensus.projection_metrics import ProjectionMetrics
from netopt.problems.consensus.shared_metrics import SharedModelMetrics
from netopt.problems.fingerprints import Fingerprint, gradient_figures, objective_figure
from netopt.problems.metrics import Baseline, Reading
from netopt.problems.node_costs import LocalProblem
from netopt.theory.bounds import Bounds, bounds_under
from netopt.theory.rcd_bounds import RcdConstants, guarantee


class AllocationSimulation:
    def __init__(
        self,
        world: World,
        network: Network,
        partition: Partition,
        instance: AllocationInstance,
        method: VectorMethod,
        conditions: Conditions,
    ) -> None:
        self._world = world
        self._network = network
        self._partition = partition
        self._seed = conditions.seed
        self._members = (
            partition if instance.hosts is None else Partition(partition.owners()[instance.hosts], world.size)
        )
        self.layout = instance.layout
        self.epoch = 1 if method.in_rounds else network.nodes
        self._names = network.names if instance.sharing else instance.layout.names
        self._sharing = instance.sharing is not None
        with world.agreeing():
            dimension = int(np.prod(instance.allocation._shape))
            members = len(self._members.addresses)
            require_room_for_vectors(method, network, members, dimension, world.size, self._sharing)
            spare = method.spare_columns(dimension)
            self._problem = LocalProblem(instance.allocation, self._members.nodes_of(world.rank), self._names, spare)
        self.context = self._context(instance, method, conditions)
        with world.agreeing():
            method, notes = method.settled(self.context)
        self.method: Method = method
        self._metrics = self._metrics_of(instance)
        self.optimum = self._metrics.optimum
        self.certificate = self._metrics.certificate
        self.bounds_error, self.rcd_constants = instance.hosts is not None, self._rcd_constants()
        with world.agreeing():
            analysis = method.analyse(self.context, self.rcd_constants) if world.rank == 0 else None
        self.bounds: Bounds = bounds_under(conditions.links, analysis.bounds if analysis else {}, False)
        shared = world.from_root(analysis and analysis.shared)
        self.link_layer: LinkLayer | None = None
        with world.agreeing():
            self._plan = method.plan(self.context, shared, self._problem)
            notes += self._connect(method, conditions.links) if conditions.links else []
        notes += self._slowness(instance, method, conditions)
        self.notes = (*notes, *self._plan.notes, *instance.notes, *self._metrics.notes)
        self._router = self._routes(self._plan) if isinstance(self._plan, PathPlan) else None
        self.guard, self.effort, self._steps = self._problem.guard, self._effort(), 0
        self.shade = self._shade(instance)
        self.chain = self._plan.chain if isinstance(self._plan, WalkPlan) else None
        self.transport: Transport | None = None

    def _slowness(self, instance: AllocationInstance, method: VectorMethod, conditions: Conditions) -> list[str]:
        """Return notes on why a built-in method may not converge in time. Collective."""
        if isinstance(method, OwnMethod):
            return []
        if instance.sharing:
            return slowness.of_shared_model(method.title, instance.sharing.data) if instance.sharing.data else []
        notes = []
        problem = self._problem
        if problem.dimension > 1 and problem.convexity is not None and not isinstance(method, AcceleratedRCD):
            with np.errstate(divide="ignore"):
                condition = float((problem.lipschitz() / problem.convexity).max(initial=1))
            notes += slowness.of_blocks(method.title, max(self._world.all_gather(condition)))
        if isinstance(method, RCD) and not method.routed and conditions.aims_low:
            budget = default_epochs(self._network.nodes, method.most_epochs)
            notes += slowness.of_long_graph(method.title, self._network, method.tau, budget)
        return notes

    def _shade(self, instance: AllocationInstance) -> str:
        if isinstance(self._plan, WalkPlan):
            return "visits"
        if instance.primal or instance.sharing:
            return "estimate"
        return "price" if instance.hosts is None else "marginal cost"

    def _metrics_of(self, instance: AllocationInstance) -> AllocationMetrics | ProjectionMetrics | SharedModelMetrics:
        if instance.sharing:
            return SharedModelMetrics(self._world, self._problem, instance, self._network.nodes)
        metrics = (
            ProjectionMetrics if instance.primal else AllocationMetrics if instance.hosts is None else DispatchMetrics
        )
        return metrics(self._world, self._problem, instance)

    def _context(self, instance: AllocationInstance, method: VectorMethod, conditions: Conditions) -> VectorContext:
        problem = self._problem
        flexible = None
        links = conditions.links
        sharing = instance.sharing or Sharing()
        if problem.limits:
            room = self._gathered(np.any(problem.limits[0] < problem.limits[1], axis=1), everywhere=True)
            flexible = np.flatnonzero(room).astype(np.uint32)
        constants = np.broadcast_to(1.0, len(self._members.addresses))
        late = 0
        special = any(self._world.all_gather(not problem.weights.all())) or flexible is not None
        self._informed = special or method.needs_constants(self._network)
        if self._informed:
            constants = self._gathered(
                problem.lipschitz() if instance.sharing else problem.constants(), everywhere=True
            )
        with self._world.agreeing():
            if links and links.round_seconds:
                late = int(channel_of(links, self._network, self._seed, self.epoch).delay / links.round_seconds + 1e-9)
            spectral = method.spectral(self._network) if self._world.rank == 0 else None
        return VectorContext(
            self._network,
            constants,
            flexible,
            instance.hosts,
            instance.curves,
            dual=instance.primal is not None,
            links=links,
            rounds_late=late,
            penalty=sharing.penalty,
            averaging=sharing.averaging,
            aims_low=conditions.aims_low,
            spectral=self._world.from_root(spectral),
        )

    def _link_layer_for(self, links: Links) -> LinkLayer:
        plan = self._plan
        nodes = self._partition.nodes_of(self._world.rank).astype(np.int64)
        in_rounds = isinstance(plan, RoundPlan) and not plan.on_tree
        tokens = int(isinstance(plan, WalkPlan))
        world = self._world
        network = self._network
        seed = self._seed
        return LinkLayer(world, links, network, seed, self.epoch, plan.shape, nodes, in_rounds=in_rounds, tokens=tokens)

    def _connect(self, method: VectorMethod, links: Links) -> list[str]:
        plan = self._plan
        rounds = self._plan if isinstance(self._plan, RoundPlan) else None
        can_be_late = bool(rounds and rounds.missing != "resend" and not rounds.on_tree)
        protects = method.protects and not isinstance(plan, WalkPlan)
        checks.require_fit(links, method, plan.shape, protects=protects, can_be_late=can_be_late)
        self.link_layer = self._link_layer_for(links)
        channel = self.link_layer.link_state.channel
        if rounds and rounds.on_tree:
            checks.require_ends(channel, method)
        elif rounds:
            inboxes.queue_depth(self.link_layer, plan.rule.message_width())
        return checks.link_warnings(links, method, method.tolerated(self.context), channel, self._network)

    def _rcd_constants(self) -> RcdConstants:
        """Rank 0 alone gets the arrays other than L."""
        if not self._informed:
            return RcdConstants(self.context.constants)
        problem = self._problem
        known = self._metrics.rcd_constants(self.context.constants)
        if self._sharing or self.context.flexible is not None or not self.context.coupled.all():
            return known
        convexity = None if problem.convexity is None else self._gathered(problem.convexity / problem.weights**2)
        radii = None if problem.radii is None else self._gathered((problem.radii * problem.weights) ** 2)
        return replace(
            known, convexity=convexity if convexity is not None and convexity.all() else None, given_radii=radii
        )

    def _gathered(self, rows: Any, everywhere: bool = False) -> Any:
        return self._world.collect(self._problem.nodes, rows, everywhere)

    def _routes(self, plan: PathPlan) -> Router | None:
        if not (plan.routed and plan.sampler):
            return None
        everyone = np.arange(len(self.context.constants))
        hosts = everyone if self.context.hosts is None else self.context.hosts
        ends = everyone if self.context.flexible is None else self.context.flexible
        return router_of(self._network, self._partition, self._members, hosts, ends, plan.sampler.tau, self._world.rank)

    def _effort(self) -> StepCost:
        plan = self._plan
        network = self._network
        if isinstance(plan, RoundPlan):
            return StepCost(
                network.nodes, 2 * network.nodes - 2 if plan.on_tree else int(network.inward.degrees().sum())
            )
        if isinstance(plan, WalkPlan):
            return StepCost(1, 1)
        tau = plan.sampler.tau if plan.sampler else 2
        hops = self._router.route_table.typical() if self._router else 1
        return StepCost(tau, 2 * (tau - 1) * hops)

    def start(self, pause_after: Callable[[int], int], logged_until: int) -> None:
        world = self._world
        network = self._network
        plan = self._plan
        problem = self._problem
        self._traffic: Waves | Steps | Idle | Rounds | TreeRounds | Walks
        if isinstance(plan, RoundPlan):
            pattern = TreeRounds if plan.on_tree else Rounds
            self._traffic = pattern(world, network, self._partition, problem, plan, self.link_layer, pause_after)
        elif isinstance(plan, WalkPlan):
            self._traffic = self._walks(plan, pause_after)
        elif plan.sampler is None:
            self._traffic = Idle(pause_after, len(problem.rows))
        elif self.link_layer or plan.gradients != "before":
            link_layer = self.link_layer or self._link_layer_for(Links())
            hosts = self.context.hosts
            link_layer.logged_until = logged_until
            self._traffic = Steps(
                world,
                network,
                self._partition,
                self._members,
                np.arange(network.nodes) if hosts is None else hosts,
                self._router.route_table if self._router else None,
                problem,
                plan,
                stream_key(self._seed, "path"),
                link_layer,
                pause_after,
            )
        else:
            self._traffic = Waves(
                world,
                self._members,
                problem,
                plan.rule,
                plan.sampler,
                stream_key(self._seed, "path"),
                pause_after,
                network,
                logged_until,
                self._router,
            )
        self.transport = self._traffic.transport

    def _walks(self, plan: WalkPlan, pause_after: Callable[[int], int]) -> Walks:
        assert isinstance(self._metrics, SharedModelMetrics)
        token = np.zeros(plan.shape.values)
        n = self._problem.dimension
        token[:n] = np.clip(0.0, self.context.penalty.lower, self.context.penalty.upper)
        walks = Walks(
            self._world,
            self._network,
            self._partition,
            plan.rule,
            token,
            TokenRoute(plan.chain),
            self._seed,
            pause_after,
            plan.most_at_once,
            self.link_layer,
        )
        self._metrics.carried = lambda: walks.observed_token()[:n].copy()
        return walks

    def _kept(self) -> SavedArrays:
        problem = self._problem
        members = self._members.nodes_of(self._world.rank)
        arrays = {"x": problem.x, **({"memory": problem.spare} if problem.spare.shape[1] else {})}
        arrays |= {"visits": self._traffic.visits} if self._network.nodes <= MOST_DRAWN else {}
        of_arcs = self._traffic.kept() if isinstance(self._traffic, Rounds) else {}
        return {name: (members, rows) for name, rows in arrays.items()} | of_arcs

    def state(self) -> SavedArrays:
        return self._kept() | (self._traffic.held_tokens() if isinstance(self._traffic, Walks) else {})

    def restore(self, step: int, arrays: Mapping[str, Array]) -> None:
        for name, (places, rows) in self._kept().items():
            if name in arrays or name not in OPTIONAL_ARRAYS:
                rows[:] = arrays[name][places]
        if isinstance(self._traffic, Walks):
            self._traffic.put_tokens(arrays)
        self._steps = step
        self._problem.taken[0] = 0  # the checkpoint has counted those of a user's `start`
        self._traffic.skip_to(step)

    def figures(self) -> Fingerprint:
        self._read_out()
        problem = self._problem
        x = self._problem.x
        carried = None
        if isinstance(self._traffic, Walks):
            carried = x = np.broadcast_to(self._traffic.observed_token()[: problem.dimension], x.shape)
        lipschitz = problem.lipschitz()
        figures = objective_figure(self._world, problem.values(carried), x, lipschitz)
        return figures | gradient_figures(self._world, problem.nodes, problem.gradients(carried), x, lipschitz)

    def _read_out(self) -> None:
        if isinstance(self._plan, PathPlan) and self._plan.read_out:
            self._plan.read_out(self._steps)

    def node_values(self) -> tuple[Array, Array]:
        """The first coordinate's price. A bus has the mean marginal cost of its generators that can move."""
        self._read_out()
        problem = self._problem
        visits = self._traffic.visits.copy()
        if self._sharing:
            return visits.astype(float) if self.shade == "visits" else problem.x[:, 0].copy(), visits
        with np.errstate(all="ignore"):
            prices = problem.gradients()[:, 0] / problem.weights
            if self.context.hosts is None or problem.limits is None:
                return prices, visits
            nodes = self._partition.nodes_of(self._world.rank)
            free = (problem.limits[0] < problem.limits[1])[:, 0]
            rows = np.searchsorted(nodes, self.context.hosts[self._members.nodes_of(self._world.rank)])
            sums, counts, steps = (np.bincount(rows, terms, len(nodes)) for terms in (prices * free, free, visits))
            return sums / counts, steps.astype(np.int64)

    def advance(self) -> int:
        self._steps = self._traffic.advance()
        return self._steps

    def deliveries(self) -> Array:
        return self._traffic.deliveries()

    def baseline(self) -> Baseline:
        with np.errstate(all="ignore"):
            return self._metrics.baseline()

    def read(self, certify: bool) -> Reading | None:
        self._read_out()
        return self._metrics.read(Counts(self._traffic.edge_messages, int(self._problem.taken[0])), certify)

    def counts(self) -> dict[str, int]:
        taken = int(self._problem.taken[0])
        sent = int(self.transport.sent.sum()) if self.transport else 0
        return {"edge_messages": self._traffic.edge_messages, "mpi_messages": sent, "gradients": taken}

    def solution(self) -> Array | None:
        own = self._metrics.solution()
        return own if self._sharing and not self.context.averaging else self._gathered(own)

    def _parallelism(self) -> parallelism.Parallelism:
        plan = self._plan
        network = self._network
        if isinstance(plan, RoundPlan):
            return parallelism.of_rounds(network, plan.rule.message_width() * (not plan.on_tree), plan.in_python)
        if isinstance(plan, WalkPlan):
            return parallelism.ONE_TOKEN
        if self.link_layer or plan.gradients != "before" or self._router or not plan.sampler:
            return parallelism.ONE_BY_ONE
        return parallelism.of_waves(network, plan.sampler, len(self._members.addresses), self._problem.dimension)

    def facts(self, gap: float) -> dict[str, Any]:
        with self._world.agreeing():
            cost_warnings = self._problem.cost_warnings(self._names)
        first_of_each = {
            kind: text for found in self._world.all_gather(cost_warnings)[::-1] for kind, text in found.items()
        }
        return {
            "variables": int(np.prod(self.layout.shape)),
            **self._metrics.facts(),
            **self._parallelism().as_facts(),
            "guarantee": self._world.from_root(guarantee(self.bounds, self.rcd_constants, gap, self.context.dual)),
            "notes": list(first_of_each.values()),
        }
