"""A method whose nodes each hold a vector and a cost: an allocation, or copies of one w."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.compiled.draws import stream_key
from netopt.engine import inboxes, link_checks, outlook
from netopt.engine.agreement_observer import AgreementObserver
from netopt.engine.figures import gradient_figures, objective_figure
from netopt.engine.observer import DispatchObserver, Observer
from netopt.engine.post import OPTIONAL_ARRAYS, PostOffice, State
from netopt.engine.relays import Router, router_of
from netopt.engine.rounds import Rounds
from netopt.engine.schedule import default_epochs
from netopt.engine.shared_observer import SharedObserver
from netopt.engine.simulation import Baseline, Conditions, Effort, Reading
from netopt.engine.steps import Steps
from netopt.engine.sums import Counts
from netopt.engine.tree import Tree
from netopt.engine.walks import Walks
from netopt.engine.waves import Idle, Waves
from netopt.engine.wire import Wire
from netopt.engine.world import World
from netopt.methods import slowness
from netopt.methods.accelerated_rcd import AcceleratedRCD
from netopt.methods.allocating import AllocationMethod, PathPlan, RoundPlan, Setting, WalkPlan
from netopt.methods.catalogue import Method
from netopt.methods.footprint import require_room_for_vectors
from netopt.methods.own import OwnMethod
from netopt.methods.rcd import RCD
from netopt.methods.token import Travel
from netopt.network.graph import MOST_DRAWN, Network
from netopt.network.links import Links
from netopt.network.medium import medium_of
from netopt.network.partition import Partition
from netopt.problems.allocation import Posed, Sharing
from netopt.problems.local import LocalProblem
from netopt.results.checkpoint import Figures
from netopt.theory.bounds import Bounds
from netopt.theory.rcd_bounds import Terrain, guarantee


class AllocationSimulation:
    def __init__(
        self, world: World, network: Network, partition: Partition, posed: Posed, method: AllocationMethod,
        conditions: Conditions,
    ) -> None:  # fmt: skip
        self._world, self._network, self._partition, self._seed = world, network, partition, conditions.seed
        self._members = partition if posed.hosts is None else Partition(partition.owners()[posed.hosts], world.size)
        self.layout, self.epoch = posed.layout, 1 if method.in_rounds else network.nodes
        self._names, self._sharing = network.names if posed.sharing else posed.layout.names, posed.sharing is not None
        with world.agreeing():
            dimension = int(np.prod(posed.allocation._shape))
            members = len(self._members.addresses)
            require_room_for_vectors(method, network, members, dimension, world.size, self._sharing)
            spare = method.spare_columns(dimension)
            self._problem = LocalProblem(posed.allocation, self._members.nodes_of(world.rank), self._names, spare)
        self.setting = self._setting(posed, method, conditions)
        with world.agreeing():
            method, notes = method.settled(self.setting)
        self.method: Method = method
        self._observer = self._observer_of(posed)
        self.optimum, self.certificate = self._observer.optimum, self._observer.certificate
        self.bounds_error, self.terrain = posed.hosts is not None, self._terrain()
        with world.agreeing():
            study = method.study(self.setting, self.terrain) if world.rank == 0 else None
        self.bounds: Bounds = link_checks.bounds_under(conditions.links, study.bounds if study else {}, False)
        shared = world.from_root(study and study.shared)
        self.office: PostOffice | None = None
        with world.agreeing():
            self._plan = method.plan(self.setting, shared, self._problem)
            notes += self._connect(method, conditions.links) if conditions.links else []
        notes += self._slowness(posed, method, conditions)
        self.notes = (*notes, *self._plan.notes, *posed.notes, *self._observer.notes)
        self._router = self._routes(self._plan) if isinstance(self._plan, PathPlan) else None
        self.guard, self.effort, self._steps = self._problem.guard, self._effort(), 0
        self.shade = self._shade(posed)
        self.chain = self._plan.chain if isinstance(self._plan, WalkPlan) else None
        self.wire: Wire | None = None

    def _slowness(self, posed: Posed, method: AllocationMethod, conditions: Conditions) -> list[str]:
        """Return notes on why a built-in method may not converge in time. Collective."""
        if isinstance(method, OwnMethod):
            return []
        if posed.sharing:
            return slowness.of_shared_model(method.title, posed.sharing.data) if posed.sharing.data else []
        notes, problem = [], self._problem
        if problem.dimension > 1 and problem.convexity is not None and not isinstance(method, AcceleratedRCD):
            with np.errstate(divide="ignore"):
                condition = float((problem.lipschitz() / problem.convexity).max(initial=1))
            notes += slowness.of_blocks(method.title, max(self._world.all_gather(condition)))
        if isinstance(method, RCD) and not method.routed and conditions.aims_low:
            budget = default_epochs(self._network.nodes, method.most_epochs)
            notes += slowness.of_long_graph(method.title, self._network, method.tau, budget)
        return notes

    def _shade(self, posed: Posed) -> str:
        if isinstance(self._plan, WalkPlan):
            return "visits"
        if posed.primal or posed.sharing:
            return "estimate"
        return "price" if posed.hosts is None else "marginal cost"

    def _observer_of(self, posed: Posed) -> Observer | AgreementObserver | SharedObserver:
        if posed.sharing:
            return SharedObserver(self._world, self._problem, posed, self._network.nodes)
        observer = AgreementObserver if posed.primal else Observer if posed.hosts is None else DispatchObserver
        return observer(self._world, self._problem, posed)

    def _setting(self, posed: Posed, method: AllocationMethod, conditions: Conditions) -> Setting:
        problem, flexible, links, sharing = self._problem, None, conditions.links, posed.sharing or Sharing()
        if problem.limits:
            room = self._gathered(np.any(problem.limits[0] < problem.limits[1], axis=1), everywhere=True)
            flexible = np.flatnonzero(room).astype(np.uint32)
        constants, late = np.broadcast_to(1.0, len(self._members.addresses)), 0
        special = any(self._world.all_gather(not problem.weights.all())) or flexible is not None
        self._informed = special or method.needs_constants(self._network)
        if self._informed:
            constants = self._gathered(problem.lipschitz() if posed.sharing else problem.constants(), everywhere=True)
        with self._world.agreeing():
            if links and links.round_seconds:
                late = int(medium_of(links, self._network, self._seed, self.epoch).delay / links.round_seconds + 1e-9)
            spectral = method.spectral(self._network) if self._world.rank == 0 else None
        return Setting(
            self._network, constants, flexible, posed.hosts, posed.curves, dual=posed.primal is not None, links=links,
            rounds_late=late, penalty=sharing.penalty, averaging=sharing.averaging, aims_low=conditions.aims_low,
            spectral=self._world.from_root(spectral),
        )  # fmt: skip

    def _office_for(self, links: Links) -> PostOffice:
        plan, nodes = self._plan, self._partition.nodes_of(self._world.rank).astype(np.int64)
        in_rounds, tokens = isinstance(plan, RoundPlan) and not plan.on_tree, int(isinstance(plan, WalkPlan))
        world, network, seed = self._world, self._network, self._seed
        return PostOffice(
            world, links, network, seed, self.epoch, plan.shape, nodes, in_rounds=in_rounds, tokens=tokens
        )

    def _connect(self, method: AllocationMethod, links: Links) -> list[str]:
        plan, rounds = self._plan, self._plan if isinstance(self._plan, RoundPlan) else None
        can_be_late = bool(rounds and rounds.missing != "resend" and not rounds.on_tree)
        protects = method.protects and not isinstance(plan, WalkPlan)
        link_checks.require_fit(links, method, plan.shape, protects=protects, can_be_late=can_be_late)
        self.office = self._office_for(links)
        medium = self.office.post.medium
        if rounds and rounds.on_tree:
            link_checks.require_ends(medium, method)
        elif rounds:
            inboxes.queue_depth(self.office, plan.rule.message_width())
        return link_checks.doubts(links, method, method.tolerated(self.setting), medium, self._network)

    def _terrain(self) -> Terrain:
        """Rank 0 alone gets the arrays other than L."""
        if not self._informed:
            return Terrain(self.setting.constants)
        problem, known = self._problem, self._observer.terrain(self.setting.constants)
        if self._sharing or self.setting.flexible is not None or not self.setting.coupled.all():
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
        everyone = np.arange(len(self.setting.constants))
        hosts = everyone if self.setting.hosts is None else self.setting.hosts
        ends = everyone if self.setting.flexible is None else self.setting.flexible
        return router_of(self._network, self._partition, self._members, hosts, ends, plan.sampler.tau, self._world.rank)

    def _effort(self) -> Effort:
        plan, network = self._plan, self._network
        if isinstance(plan, RoundPlan):
            return Effort(network.nodes, 2 * network.nodes - 2 if plan.on_tree else int(network.inward.degrees().sum()))
        if isinstance(plan, WalkPlan):
            return Effort(1, 1)
        tau, hops = plan.sampler.tau if plan.sampler else 2, self._router.atlas.typical() if self._router else 1
        return Effort(tau, 2 * (tau - 1) * hops)

    def start(self, pause_after: Callable[[int], int], logged_until: int) -> None:
        world, network, plan, problem = self._world, self._network, self._plan, self._problem
        self._traffic: Waves | Steps | Idle | Rounds | Tree | Walks
        if isinstance(plan, RoundPlan):
            pattern = Tree if plan.on_tree else Rounds
            self._traffic = pattern(world, network, self._partition, problem, plan, self.office, pause_after)
        elif isinstance(plan, WalkPlan):
            self._traffic = self._walks(plan, pause_after)
        elif plan.sampler is None:
            self._traffic = Idle(pause_after, len(problem.rows))
        elif self.office or plan.gradients != "before":
            office, hosts = self.office or self._office_for(Links()), self.setting.hosts
            office.logged_until = logged_until
            self._traffic = Steps(
                world, network, self._partition, self._members, np.arange(network.nodes) if hosts is None else hosts,
                self._router.atlas if self._router else None, problem, plan, stream_key(self._seed, "path"), office,
                pause_after,
            )  # fmt: skip
        else:
            self._traffic = Waves(
                world, self._members, problem, plan.rule, plan.sampler, stream_key(self._seed, "path"),
                pause_after, network, logged_until, self._router,
            )  # fmt: skip
        self.wire = self._traffic.wire

    def _walks(self, plan: WalkPlan, pause_after: Callable[[int], int]) -> Walks:
        assert isinstance(self._observer, SharedObserver)
        token, n = np.zeros(plan.shape.values), self._problem.dimension
        token[:n] = np.clip(0.0, self.setting.penalty.lower, self.setting.penalty.upper)
        walks = Walks(
            self._world, self._network, self._partition, plan.rule, token, Travel(plan.chain), self._seed, pause_after,
            plan.most_at_once, self.office,
        )  # fmt: skip
        self._observer.carried = lambda: walks.observed_token()[:n].copy()
        return walks

    def _kept(self) -> State:
        problem, members = self._problem, self._members.nodes_of(self._world.rank)
        arrays = {"x": problem.x, **({"memory": problem.spare} if problem.spare.shape[1] else {})}
        arrays |= {"visits": self._traffic.visits} if self._network.nodes <= MOST_DRAWN else {}
        of_arcs = self._traffic.kept() if isinstance(self._traffic, Rounds) else {}
        return {name: (members, rows) for name, rows in arrays.items()} | of_arcs

    def state(self) -> State:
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

    def figures(self) -> Figures:
        self._read_out()
        problem, x = self._problem, self._problem.x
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
        problem, visits = self._problem, self._traffic.visits.copy()
        if self._sharing:
            return visits.astype(float) if self.shade == "visits" else problem.x[:, 0].copy(), visits
        with np.errstate(all="ignore"):
            prices = problem.gradients()[:, 0] / problem.weights
            if self.setting.hosts is None or problem.limits is None:
                return prices, visits
            nodes, free = self._partition.nodes_of(self._world.rank), (problem.limits[0] < problem.limits[1])[:, 0]
            rows = np.searchsorted(nodes, self.setting.hosts[self._members.nodes_of(self._world.rank)])
            sums, counts, steps = (np.bincount(rows, terms, len(nodes)) for terms in (prices * free, free, visits))
            return sums / counts, steps.astype(np.int64)

    def advance(self) -> int:
        self._steps = self._traffic.advance()
        return self._steps

    def deliveries(self) -> Array:
        return self._traffic.deliveries()

    def baseline(self) -> Baseline:
        with np.errstate(all="ignore"):
            return self._observer.baseline()

    def read(self, certify: bool) -> Reading | None:
        self._read_out()
        return self._observer.read(Counts(self._traffic.edge_messages, int(self._problem.taken[0])), certify)

    def counts(self) -> dict[str, int]:
        taken = int(self._problem.taken[0])
        sent = int(self.wire.sent.sum()) if self.wire else 0
        return {"edge_messages": self._traffic.edge_messages, "mpi_messages": sent, "gradients": taken}

    def solution(self) -> Array | None:
        own = self._observer.solution()
        return own if self._sharing and not self.setting.averaging else self._gathered(own)

    def _outlook(self) -> outlook.Outlook:
        plan, network = self._plan, self._network
        if isinstance(plan, RoundPlan):
            return outlook.of_rounds(network, plan.rule.message_width() * (not plan.on_tree), plan.in_python)
        if isinstance(plan, WalkPlan):
            return outlook.ONE_TOKEN
        if self.office or plan.gradients != "before" or self._router or not plan.sampler:
            return outlook.ONE_BY_ONE
        return outlook.of_waves(network, plan.sampler, len(self._members.addresses), self._problem.dimension)

    def facts(self, gap: float) -> dict[str, Any]:
        with self._world.agreeing():
            doubts = self._problem.doubts(self._names)
        first_of_each = {kind: text for found in self._world.all_gather(doubts)[::-1] for kind, text in found.items()}
        return {
            "variables": int(np.prod(self.layout.shape)),
            **self._observer.facts(),
            **self._outlook().as_facts(),
            "guarantee": self._world.from_root(guarantee(self.bounds, self.terrain, gap, self.setting.dual)),
            "notes": list(first_of_each.values()),
        }
