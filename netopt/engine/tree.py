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
from netopt.links.delivery import LinkLayer
from netopt.links.operations import CARRY, KIND, NODE, OTHER, STEP, TOKEN, VISIT
from netopt.mpi.transport import Transport, finish, start_receive, start_send
from netopt.network.partition import Partition
from netopt.network.routes import spanning_tree
from netopt.problems.batches import BatchCost, take_all_gradients

_PEER, _FIRST, _END, _UPWARDS = range(4)


class _Branches(NamedTuple):
    nodes: Array  # the rows of this rank's nodes, stage after stage, and children first
    stages: Array  # where each stage's begin
    slots: Array  # the row in the table of each one's sum
    offsets: Array
    children: Array  # and those of its children's, in the order of the graph
    exchanges: Array  # the peer, a range of the table, and whether its sums leave this rank
    exchange_stages: Array
    root: int  # its row in the table, or -1


class TreeRounds(RoundScheduler):
    """Runs rounds in which all nodes add up their offers, and share one reply."""

    def __init__(self, run: RunContext, plan: RoundPlan, windows: Windows, link_layer: LinkLayer | None) -> None:
        self._parents, self._upwards = spanning_tree(run.network)
        self._owners = run.partition.owners()
        self._rank = run.world.rank
        self._branches, rows = _branches_of(self._parents, self._upwards, run.partition, self._rank)
        self._table = np.empty((rows, plan.rule.message_width()))
        super().__init__(run, plan, windows, link_layer, 2 * run.network.nodes, len(self._arrivals()))

    def _run(self, first: int, end: int) -> None:
        work = self._rule, self._cost, self._batch, self._gradients
        _run_tree(end - first, *work, self._branches, self._table, self.transport)
        if self._link_layer:
            self._link_layer.account(self._operations(first, end), first, by_node=True)

    def _ends(self) -> tuple[Array, Array]:
        """The sources and the targets of a round's messages."""
        children = self._upwards[:-1]
        sources = np.r_[children, self._parents[children][::-1]]
        return sources, sources[::-1]

    def _operations(self, first: int, end: int) -> Array:
        nodes = len(self._parents)
        (sources, targets) = self._ends()
        each = np.zeros((nodes + len(sources), 5), np.int64)
        each[:nodes, KIND] = VISIT
        each[nodes:, KIND] = CARRY
        each[2 * nodes - 1 :, TOKEN] = 1
        each[:, NODE] = np.r_[np.arange(nodes), sources]
        each[nodes:, OTHER] = targets
        operations = np.tile(each, (end - first, 1))
        operations[:, STEP] = np.repeat(np.arange(first, end), len(each))
        return operations

    def _arrivals(self) -> Array:
        sources, targets = self._ends()
        return np.column_stack([np.arange(len(sources)), sources, targets])[self._owners[targets] == self._rank]


def _branches_of(parents: Array, upwards: Array, partition: Partition, rank: int) -> tuple[_Branches, int]:
    """This rank's part of the tree, and the rows of its table."""
    owners = partition.owners()
    root = upwards[-1]
    stages = np.zeros(len(parents), np.int64)
    _find_stages(parents, upwards, owners, stages)
    above = owners[parents]
    each_stage = np.arange(stages[root] + 2)
    held = np.flatnonzero((owners == rank) | (above == rank))
    peers = np.where(owners == above, -1, np.where(owners == rank, above, owners))[held]
    keys = np.column_stack([np.where(peers < 0, -1, stages[held]), peers, (owners[held] == rank) & (peers >= 0)])
    order = np.lexsort(keys.T[::-1])
    slots = np.full(len(parents), -1)
    keys = keys[order]
    slots[held[order]] = np.arange(len(held))
    firsts = np.flatnonzero(np.diff(keys, axis=0, prepend=-2).any(axis=1) & (keys[:, 1] >= 0))
    exchanges = np.column_stack([keys[firsts, 1], firsts, np.r_[firsts, len(held)][1:], keys[firsts, 2]])

    mine = upwards[owners[upwards] == rank]
    mine = mine[np.argsort(stages[mine], kind="stable")]
    turn = np.empty(len(parents), np.int64)
    turn[mine] = np.arange(len(mine))
    children = np.setdiff1d(np.flatnonzero(above == rank), root, assume_unique=True)
    children = children[np.argsort(turn[parents[children]], kind="stable")]
    branches = _Branches(
        nodes=partition.addresses[mine] & ((1 << partition.shift) - 1),
        stages=np.searchsorted(stages[mine], each_stage),
        slots=slots[mine],
        offsets=np.searchsorted(turn[parents[children]], np.arange(len(mine) + 1)),
        children=slots[children],
        exchanges=exchanges,
        exchange_stages=np.searchsorted(keys[firsts, 0], each_stage),
        root=int(slots[root]),
    )
    return branches, len(held)


@kernel
def _find_stages(parents: Array, upwards: Array, owners: Array, stages: Array) -> None:
    for node in upwards:
        parent = parents[node]
        stages[parent] = max(stages[parent], stages[node] + (owners[node] != owners[parent]))


@kernel
def _run_tree(
    rounds: int,
    rule: Rule,
    cost: BatchCost,
    batch: Array,
    gradients: Array,
    tree: _Branches,
    table: Array,
    transport: Transport,
) -> None:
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
            _exchange(tree, stage, 1, table, transport)
        if tree.root >= 0:
            decide(rule, table[tree.root])
        for stage in range(stages - 1, -1, -1):
            _exchange(tree, stage, 0, table, transport)
            for t in range(tree.stages[stage + 1] - 1, tree.stages[stage] - 1, -1):
                node = tree.nodes[at(t)]
                reply = table[at(tree.slots[at(t)])]
                for child in tree.children[tree.offsets[at(t)] : tree.offsets[at(t + 1)]]:
                    for k in range(width):
                        table[at(child), at(k)] = reply[at(k)]
                move(rule, t, cost.rows[node], gradients[node], reply)


@inline
def _exchange(tree: _Branches, stage: int, upwards: int, table: Array, transport: Transport) -> None:
    for k in range(tree.exchange_stages[stage], tree.exchange_stages[stage + 1]):
        entry = tree.exchanges[k]
        if entry[_UPWARDS] == upwards:
            start_send(transport, table[entry[_FIRST] : entry[_END]], entry[_PEER])
        else:
            start_receive(transport, table[entry[_FIRST] : entry[_END]], entry[_PEER])
    finish(transport)
