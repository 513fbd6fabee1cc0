"""Steps on paths, one after another and message by message: for imperfect links, and for rules that waves cannot run.

With perfect links the bits are those of the waves. If links distort messages, a reply also carries a transfer. Each
member adds what it wants to move to the transfer that it got, moves by what compression leaves of that, and passes it
on. The first member takes the rest, so the moves cancel whatever the price was.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import at, inline, kernel, signed
from netopt.engine.paths import protocol
from netopt.engine.paths.protocol import BACK, BEGIN, DECIDE, GATHER, MOVE, OFFER, OUT, SUBMIT, WAKE, Course, Script
from netopt.engine.scheduler import Scheduler, Windows
from netopt.language.context import RunContext
from netopt.language.plans import PathPlan
from netopt.language.rules import Rule, begin, decide, descend, message_width, move, offer, wake
from netopt.links.delivery import LinkLayer
from netopt.links.distortion import arrive, distortion_of
from netopt.mpi.transport import Transport, carry, connect
from netopt.network.graph import Network
from netopt.network.routes import RouteTable, route_table_of
from netopt.problems.batches import BatchCost, take_gradients
from netopt.problems.constraints import balance

_ACTIONS_AT_ONCE = 2**16
_FLOATS_AT_ONCE = 2**24


class _Work(NamedTuple):
    rank: int
    owners: Array
    gradients_before: bool
    gradients_after: bool
    as_ratio: bool  # a message is a weighted sum and its weight, and what links distort is their ratio
    transferring: bool
    visits: Array
    rows: Array  # of the step's members on this rank
    turns: Array  # each member's place among those
    gradients: Array
    message: Array  # and after it, the transfer
    spare: Array


class Steps(Scheduler):
    """Runs steps on paths one after another. `route_table` is None if the members of a step are neighbours."""

    transport: Transport

    def __init__(
        self, run: RunContext, plan: PathPlan, windows: Windows, link_layer: LinkLayer, route_table: RouteTable | None
    ) -> None:
        assert plan.sampler
        world = run.world
        problem = plan.problem
        members = problem.members.partition
        hosts = problem.members.nodes()
        self._problem = problem
        self._sampler = plan.sampler
        self._key = run.path_key
        self._rule = plan.rule
        self._link_layer = link_layer
        link_layer.logged_until = windows.logged_until
        self._pause_after = windows.pause_after
        self._step = 0
        self.transport = connect(world)
        tau = plan.sampler.tau
        width = plan.rule.message_width()
        n = problem.dimension
        links = link_layer.links
        self._cost = problem.batch_cost(at_least=tau)
        self.visits = np.zeros(len(problem.rows), np.int64)
        longest = (tau - 1) * (route_table.longest() if route_table else 1) + 1
        as_ratio = links.distorting and plan.shape.weighted
        self._course = Course(
            world.rank,
            members.shift,
            members.addresses,
            hosts.astype(np.int64),
            run.partition.owners(),
            route_table or route_table_of(Network(range(2)), hosts),
            run.network.complete and not (route_table or links.distorting),
            links.protected,
            np.empty(longest, np.int64),
            np.empty(tau, np.int64),
        )
        self._work = _Work(
            world.rank,
            self._course.owners,
            plan.gradients == "before",
            plan.gradients == "after",
            as_ratio,
            as_ratio and links.protected,
            self.visits,
            np.empty(tau, np.uint32),
            np.empty(tau, np.int64),
            np.zeros((tau, n)),
            np.empty(width + n * (as_ratio and links.protected)),
            np.empty(max(width, n)),
        )
        actions = protocol.most_actions(tau, longest)
        self._distortion = distortion_of(link_layer)
        most = max(1, min(_ACTIONS_AT_ONCE // actions, _FLOATS_AT_ONCE // (tau * width), plan.most_at_once))
        self._paths = np.empty((most, tau), np.uint32)
        self._script = Script(np.empty((most * actions, 5), np.int64), np.zeros(1, np.int64))
        self._run(0)

    def counts(self) -> dict[str, int]:
        return self._counts(self._link_layer.counts()["edge_messages"], self._problem.taken)

    def restore(self, step: int, arrays: Mapping[str, Array]) -> None:
        self._step = step

    def advance(self) -> int:
        self._run(min(len(self._paths), self._pause_after(self._step) - self._step))
        return self._step

    def _run(self, count: int) -> None:
        paths = self._paths[:count]
        (actions, length) = self._script
        self._sampler.draw(self._key, self._step, paths.reshape(-1))
        link_state = self._link_layer.open(self._step, len(actions))
        protocol.write_script(self._step, paths, self._course, link_state, self._script)
        _perform(
            actions[: length[0]],
            self._rule,
            self._cost,
            self._problem.constraint,
            self._work,
            self._distortion,
            self.transport,
        )
        self._step += count

    def deliveries(self) -> Array:
        return self._link_layer.deliveries()[:, :4]


@kernel
def _perform(
    actions: Array, rule: Rule, cost: BatchCost, constraint: Any, work: _Work, distortion: Any, transport: Transport
) -> None:
    width = message_width(rule)
    awake = 0
    n = cost.dimension
    message = work.message[:width]
    own = work.spare[:width]
    for action in actions:
        kind = action[0]
        step = action[1]
        first = action[2]
        second = action[3]
        if kind == WAKE:
            work.rows[awake] = first
            work.turns[second] = awake
            awake = awake + 1
            work.visits[first] += 1
            wake(rule, cost.rows[first], step)
        elif kind == BEGIN and awake:
            begin(rule, step)
            if work.gradients_before:
                take_gradients(cost, work.rows[:awake], work.gradients)
            awake = 0
            _clear(work.message)
        elif kind in (OFFER, SUBMIT):
            _clear(own)
            offer(rule, second, cost.rows[first], work.gradients[work.turns[second]], message if kind == OFFER else own)
        elif kind == DECIDE:
            decide(rule, message)
            _clear(work.message[width:])
        elif kind == MOVE:
            row = cost.rows[first]
            turn = work.turns[second]
            for k in range(n if work.transferring else 0):
                work.spare[k] = row[k]
            move(rule, second, row, work.gradients[turn], message)
            if work.transferring:
                balance(constraint, distortion, row, work.spare[:n], work.message[width:], second == 0)
            if work.gradients_after:
                take_gradients(cost, work.rows[turn : turn + 1], work.gradients[turn:])
                descend(rule, first, row, work.gradients[turn])
        elif kind in (OUT, GATHER, BACK):
            floats = message if kind == OUT else own if kind == GATHER else work.message
            carry(transport, floats, signed(work.owners[first]), signed(work.owners[second]), work.rank)
            if work.owners[second] == work.rank:
                weight = message[n] if work.as_ratio and kind == OUT else 1.0
                arrive(distortion, floats, weight, first, second, step, action[4])
                for k in range(width if kind == GATHER else 0):
                    message[at(k)] += own[at(k)]


@inline
def _clear(floats: Array) -> None:
    for k in range(len(floats)):
        floats[at(k)] = 0.0
