"""Rounds in which all nodes take one step together: the sums go up a spanning tree, and the reply comes down.

A node's stage is the number of times that the sums below it have changed ranks. What a rank sends to another after one
stage is one MPI message. Sums and replies share the rows of one table, so a reply lands in the row that was sent.
"""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import at, inline, kernel
from netopt.engine.rounds import RoundScheduler
from netopt.engine.scheduler import Windows
from netopt.language.context import RunContext
from netopt.language.plans import RoundPlan
from netopt.language.rules import Rule, clear, decide, message_width, move, offer
from netopt.links.layer import LinkLayer
from netopt.links.operations import CARRY, COLUMNS, KIND, NODE, OTHER, REPLY, STEP, TOKEN, VISIT
from netopt.mpi.transport import Transport, finish, start_receive, start_send
from netopt.network.partition import Partition
from netopt.network.routes import spanning_tree
from netopt.problems.batches import BatchCost, take_all_gradients

#: The columns of an exchange: the other rank, a range of the table, and whether the sums there leave this rank.
_PEER, _FIRST, _END, _LEAVES = range(4)
_UP = 1
_DOWN = 0
_NONE = -1


class _Branches(NamedTuple):
    """One rank's part of the tree."""

    nodes: Array  # the rows of this rank's nodes, stage after stage, and children first
    stages: Array  # where each stage begins among those
    slots: Array  # the row in the table of each one's sum
    offsets: Array  # where each one's children begin
    children: Array  # the rows in the table of their sums, in the order of the graph
    exchanges: Array
    exchange_stages: Array  # where each stage begins among the exchanges
    root: int  # its row in the table, or -1 if it is on another rank
    table: Array


class TreeRounds(RoundScheduler):
    """Runs rounds in which all nodes add up their offers, and share one reply."""

    def __init__(self, run: RunContext, plan: RoundPlan, windows: Windows, link_layer: LinkLayer | None) -> None:
        self._parents, self._upwards = spanning_tree(run.network)
        self._owners = run.partition.owners()
        self._rank = run.world.rank
        width = plan.rule.message_width()
        self._branches = _branches_of(self._parents, self._upwards, run.partition, self._rank, width)
        super().__init__(run, plan, windows, link_layer, 2 * run.network.nodes, len(self._arrivals()))
        self._run(0, 0)

    def _run(self, first: int, end: int) -> None:
        _run_tree(end - first, self._rule, self._cost, self._batch, self._gradients, self._branches, self.transport)
        if self._link_layer:
            self._link_layer.send_all(self._operations(first, end), first, by_node=True)

    def _ends(self) -> tuple[Array, Array]:
        """Return the sources and the targets of a round's messages: first the sums, and then the replies."""
        children = self._upwards[:-1]
        sources = np.r_[children, self._parents[children][::-1]]
        return sources, sources[::-1]

    def _operations(self, first: int, end: int) -> Array:
        """Return some rounds as operations, for the link layer to count and to time."""
        nodes = len(self._parents)
        sources, targets = self._ends()
        one_round = np.zeros((nodes + len(sources), COLUMNS), np.int64)
        visits = one_round[:nodes]
        visits[:, KIND] = VISIT
        visits[:, NODE] = np.arange(nodes)
        messages = one_round[nodes:]
        messages[:, KIND] = CARRY
        messages[:, NODE] = sources
        messages[:, OTHER] = targets
        messages[nodes - 1 :, TOKEN] = REPLY
        operations = np.tile(one_round, (end - first, 1))
        operations[:, STEP] = np.repeat(np.arange(first, end), len(one_round))
        return operations

    def _arrivals(self) -> Array:
        sources, targets = self._ends()
        return np.column_stack([np.arange(len(sources)), sources, targets])[self._owners[targets] == self._rank]


def _branches_of(parents: Array, upwards: Array, partition: Partition, rank: int, width: int) -> _Branches:
    """Return this rank's part of a tree. `upwards` lists all nodes, children first, and a message has this `width`."""
    owners = partition.owners()
    root = upwards[-1]
    stages = np.zeros(len(parents), np.int64)
    _find_stages(parents, upwards, owners, stages)
    each_stage = np.arange(stages[root] + 2)
    parent_owners = owners[parents]

    # The table has the sums of this rank's nodes and of their children. Those of one exchange stand together.
    held = np.flatnonzero((owners == rank) | (parent_owners == rank))
    is_own = owners[held] == rank
    crosses = owners[held] != parent_owners[held]
    other_ends = np.where(is_own, parent_owners[held], owners[held])
    keys = np.column_stack(
        [np.where(crosses, stages[held], _NONE), np.where(crosses, other_ends, _NONE), is_own & crosses]
    )
    order = np.lexsort(keys.T[::-1])
    slots = np.full(len(parents), _NONE)
    slots[held[order]] = np.arange(len(held))

    keys = keys[order]
    differs_from_last = np.diff(keys, axis=0, prepend=_NONE - 1).any(axis=1)
    firsts = np.flatnonzero(differs_from_last & crosses[order])
    ends = np.r_[firsts, len(held)][1:]
    exchange_stages, peers, leaves = keys[firsts].T

    mine = upwards[owners[upwards] == rank]
    mine = mine[np.argsort(stages[mine], kind="stable")]
    turn = np.empty(len(parents), np.int64)
    turn[mine] = np.arange(len(mine))
    children = np.setdiff1d(np.flatnonzero(parent_owners == rank), root, assume_unique=True)
    children = children[np.argsort(turn[parents[children]], kind="stable")]
    return _Branches(
        nodes=partition.addresses[mine] & ((1 << partition.shift) - 1),
        stages=np.searchsorted(stages[mine], each_stage),
        slots=slots[mine],
        offsets=np.searchsorted(turn[parents[children]], np.arange(len(mine) + 1)),
        children=slots[children],
        exchanges=np.column_stack([peers, firsts, ends, leaves]),
        exchange_stages=np.searchsorted(exchange_stages, each_stage),
        root=int(slots[root]),
        table=np.empty((len(held), width)),
    )


@kernel
def _find_stages(parents: Array, upwards: Array, owners: Array, stages: Array) -> None:
    for node in upwards:
        parent = parents[node]
        stages[parent] = max(stages[parent], stages[node] + (owners[node] != owners[parent]))


@kernel
def _run_tree(
    rounds: int, rule: Rule, cost: BatchCost, batch: Array, gradients: Array, tree: _Branches, transport: Transport
) -> None:
    """In each round add up the offers stage by stage, decide at the root, and hand the reply down to every node."""
    table = tree.table
    width = message_width(rule)
    stages = len(tree.stages) - 1
    for _ in range(rounds):
        take_all_gradients(cost, batch, gradients)
        for stage in range(stages):
            for t in range(tree.stages[stage], tree.stages[stage + 1]):
                node = tree.nodes[at(t)]
                total = table[at(tree.slots[at(t)])]
                clear(rule, total)
                offer(rule, t, cost.rows[node], gradients[node], total)
                for child in tree.children[tree.offsets[at(t)] : tree.offsets[at(t + 1)]]:
                    for k in range(width):
                        total[at(k)] += table[at(child), at(k)]
            _exchange(tree, stage, _UP, transport)
        if tree.root != _NONE:
            decide(rule, table[tree.root])
        for stage in range(stages - 1, -1, -1):
            _exchange(tree, stage, _DOWN, transport)
            for t in range(tree.stages[stage + 1] - 1, tree.stages[stage] - 1, -1):
                node = tree.nodes[at(t)]
                reply = table[at(tree.slots[at(t)])]
                for child in tree.children[tree.offsets[at(t)] : tree.offsets[at(t + 1)]]:
                    for k in range(width):
                        table[at(child), at(k)] = reply[at(k)]
                move(rule, t, cost.rows[node], gradients[node], reply)


@inline
def _exchange(tree: _Branches, stage: int, direction: int, transport: Transport) -> None:
    """Send and receive the sums of one stage on the way up, or their replies on the way down."""
    for k in range(tree.exchange_stages[stage], tree.exchange_stages[stage + 1]):
        entry = tree.exchanges[k]
        rows = tree.table[entry[_FIRST] : entry[_END]]
        if entry[_LEAVES] == direction:
            start_send(transport, rows, entry[_PEER])
        else:
            start_receive(transport, rows, entry[_PEER])
    finish(transport)
