"""The wave pattern: steps on a few nodes each, run in batches that give the serial loop's result."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import Extent, at, inline, kernel, routine, signed
from netopt.engine import crossing as cross
from netopt.engine.crossing import BACK, OUTWARDS, Tasks
from netopt.engine.planner import Planner, Window, parts_of
from netopt.engine.wire import Wire, connect, finish
from netopt.engine.world import World
from netopt.methods.rule import Rule, decide, message_width, move, offer
from netopt.network.partition import Partition
from netopt.network.paths import PathSampler
from netopt.problems.batches import BatchCost, evaluate
from netopt.problems.local import LocalProblem

_FAILED = -1


class _Place(NamedTuple):
    rank: int
    shift: int
    star: bool  # members talk to the first node, rather than along the path


class _Buffers(NamedTuple):
    gradients: Array  # of a batch of interior steps
    message: Array
    waiting: Array  # the gradients of members that wait for a reply
    table: Array  # see `netopt.engine.crossing`


class Waves:
    """Runs a rule over sampled paths, one window at a time."""

    def __init__(
        self, world: World, partition: Partition, problem: LocalProblem, rule: Rule, sampler: PathSampler,
        key: Array, pause_after: Callable[[int], int], star: bool, logged: bool,
    ) -> None:  # fmt: skip
        self._problem, self._rule, self._partition = problem, rule, partition
        self._planner = Planner(world, partition, sampler, key, pause_after, problem.dimension, logged)
        self._place = _Place(world.rank, partition.shift, star)
        self.wire = connect(world)
        self.edge_messages = 0  # those of this rank

        tau, steps, width = sampler.tau, self._planner.most_steps, rule.message_width()
        crossing = min(steps * tau, len(partition.addresses)) if world.size > 1 else 0
        self._cost = problem.batch_cost(at_least=tau, room_for=crossing)
        self._tasks = cross.make_tasks(crossing, tau, world.size)
        self._buffers = _Buffers(
            np.empty((self._cost.batch, problem.dimension)), np.empty(width),
            np.empty((crossing, problem.dimension)), np.empty((3 * crossing, width)),
        )  # fmt: skip
        self._alone = world.size == 1
        self._log = np.empty((2 * (tau - 1) * steps, 4), np.int64) if logged else None
        self._logged = 0
        self._run(self._planner.warm_up())

    def advance(self) -> int:
        """Run the next window, and return the number of steps done so far."""
        window = self._planner.next_window()
        self._run(window)
        return window.end

    def _run(self, window: Window) -> None:
        members, share = self._planner.members, window.share
        if self._alone:
            delivered = _run_interior_waves(members, share, self._rule, self._cost, self._buffers)
        else:
            delivered = _run_waves(
                members, share, self._rule, self._cost, self._buffers, self._tasks, self.wire, self._place
            )
        if delivered == _FAILED:
            self._problem.raise_failure()
        self.edge_messages += delivered
        if self._log is not None:
            self._logged = _log_deliveries(len(members), share, window.first, self._place, self._log)

    def deliveries(self) -> Array:
        """What this rank's nodes received in the last window: rows of step, hop, source and target."""
        assert self._log is not None
        log = self._log[: self._logged]
        return np.column_stack([log[:, :2], self._partition.nodes_at(log[:, 2:])])


@inline
def _clear(rule: Rule, message: Array) -> None:
    for k in range(message_width(rule)):
        message[at(k)] = 0.0


@inline
def _run_interior(members: Extent, nodes: Array, rule: Rule, cost: BatchCost, buffers: _Buffers) -> bool:
    """Run disjoint steps whose members are all on this rank. Return whether the cost gave its gradients."""
    tau, rows, message = len(members), cost.rows, buffers.message
    batch, gradients = cost.batch // tau * tau, buffers.gradients
    for first in range(0, len(nodes), batch):
        some = nodes[first : first + batch]
        if not evaluate(cost, cost.gradient, some, gradients):
            return False
        for s in range(len(some) // tau):
            _clear(rule, message)
            for j in range(tau):
                offer(rule, rows[some[at(s * tau + j)]], gradients[at(s * tau + j)], message)
            decide(rule, message)
            for j in range(tau):
                move(rule, rows[some[at(s * tau + j)]], gradients[at(s * tau + j)], message)
    return True


@kernel
def _run_interior_waves(members: Extent, share: Array, rule: Rule, cost: BatchCost, buffers: _Buffers) -> int:
    """`_run_waves` where nothing crosses, which spares one rank the compiling of the exchanges."""
    tau = len(members)
    bounds, steps, _ = parts_of(share, tau)
    for wave in range(len(bounds) // 2):
        if not _run_interior(members, steps[bounds[2 * wave] * tau : bounds[2 * wave + 1] * tau], rule, cost, buffers):
            return _FAILED
    return 2 * (tau - 1) * (len(steps) // tau)


@kernel
def _run_waves(
    members: Extent, share: Array, rule: Rule, cost: BatchCost, buffers: _Buffers,
    work: Tasks, wire: Wire, place: _Place,
) -> int:  # fmt: skip
    """Run a share. Return the number of messages from node to node that it stands for, or _FAILED."""
    tau, table, hops = len(members), buffers.table, 0
    bounds, steps, _ = parts_of(share, tau)
    for wave in range(len(bounds) // 2):
        interior = steps[bounds[2 * wave] * tau : bounds[2 * wave + 1] * tau]
        crossing = steps[bounds[2 * wave + 1] * tau : bounds[2 * wave + 2] * tau]
        hops += (tau - 1) * (len(interior) // tau)
        waiting = tasks = exchanges = 0
        if len(crossing):
            if place.star:
                waiting, tasks, exchanges = cross.list_stars(work, crossing, tau, place.rank, place.shift)
            else:
                waiting, tasks, exchanges = cross.list_chains(work, crossing, tau, place.rank, place.shift)
            hops += cross.lay_out(work, waiting, tasks, exchanges)
            if not _make_offers(work.members[:waiting], rule, cost, buffers):
                return _FAILED
            _pass_on(work, tasks, signed(0), rule, table)
            cross.start_exchange(work, table, wire, signed(0), OUTWARDS)
        if not _run_interior(members, interior, rule, cost, buffers):  # while the first messages travel
            return _FAILED
        if len(crossing):
            _finish_crossing(work, tasks, exchanges, rule, table, wire)
            _move_members(work.members[:waiting], rule, cost, buffers)
    return 2 * hops


@inline
def _make_offers(nodes: Array, rule: Rule, cost: BatchCost, buffers: _Buffers) -> bool:
    if not evaluate(cost, cost.gradient, nodes, buffers.waiting):
        return False
    for t in range(len(nodes)):
        _clear(rule, buffers.table[at(t)])
        offer(rule, cost.rows[nodes[at(t)]], buffers.waiting[at(t)], buffers.table[at(t)])
    return True


@inline
def _move_members(nodes: Array, rule: Rule, cost: BatchCost, buffers: _Buffers) -> None:
    for t in range(len(nodes)):
        move(rule, cost.rows[nodes[at(t)]], buffers.waiting[at(t)], buffers.table[at(t)])


@routine
def _finish_crossing(work: Tasks, tasks: int, exchanges: int, rule: Rule, table: Array, wire: Wire) -> None:
    """Take the sums to their deciders and the replies back, the first exchange having been started."""
    for depth in range(1, exchanges + 1):
        finish(wire)
        _pass_on(work, tasks, depth, rule, table)
        if depth < exchanges:
            cross.start_exchange(work, table, wire, depth, OUTWARDS)
    for depth in range(exchanges, -1, -1):
        _pass_back(work, tasks, depth, rule, table)
        if depth > 0:
            cross.start_exchange(work, table, wire, depth - 1, BACK)
            finish(wire)


@routine
def _pass_on(work: Tasks, tasks: int, depth: int, rule: Rule, table: Array) -> None:
    for task in range(tasks):
        its_depth, decides, row, sources = cross.task_at(work, task)
        if its_depth == depth:
            total = table[at(row)]
            _clear(rule, total)
            for source in sources:
                for k in range(message_width(rule)):
                    total[at(k)] += table[at(source), at(k)]
            if decides:
                decide(rule, total)


@inline
def _pass_back(work: Tasks, tasks: int, depth: int, rule: Rule, table: Array) -> None:
    for task in range(tasks):
        its_depth, _, row, sources = cross.task_at(work, task)
        if its_depth == depth:
            for source in sources:
                for k in range(message_width(rule)):
                    table[at(source), at(k)] = table[at(row), at(k)]


@kernel
def _log_deliveries(tau: int, share: Array, first_step: int, place: _Place, log: Array) -> int:
    """List the messages that a share brought to this rank's nodes: step, hop, and the two addresses."""
    bounds, steps, numbers = parts_of(share, tau)
    count = 0
    for group in range(len(bounds) - 1):
        home = 0 if group & 1 else place.rank << place.shift
        for s in range(signed(bounds[group]), signed(bounds[group + 1])):
            for hop in range(2 * (tau - 1)):
                j = hop if hop < tau - 1 else 2 * tau - 3 - hop
                source, target = (j + 1, 0) if place.star else (j, j + 1)
                if hop >= tau - 1:
                    source, target = target, source
                if (home | steps[s * tau + target]) >> place.shift == place.rank:
                    log[count, 0], log[count, 1] = first_step + numbers[s], hop
                    log[count, 2], log[count, 3] = home | steps[s * tau + source], home | steps[s * tau + target]
                    count += 1
    return count
