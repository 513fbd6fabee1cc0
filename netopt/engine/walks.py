"""The walk pattern: a token moves in a compiled loop while it stays on a rank, and is one MPI message when it leaves.

Every rank works out the same list of operations, and does those at its own nodes. So each knows when to expect a
token and from whom, and the one order of all messages rules out a deadlock. A rank keeps a buffer for each token,
which means something only while the token is there.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array, scattered_zeros
from netopt.compiled.jit import at, inline, kernel, signed
from netopt.compiled.native import prefetch
from netopt.engine.distortion import arrive, channel_of
from netopt.engine.post import PostOffice, State
from netopt.engine.wire import Wire, carry, connect
from netopt.engine.world import World
from netopt.methods.token import Rule, Travel, expect, score, visit
from netopt.network.graph import Network
from netopt.network.itinerary import (
    ADD,
    CARRY,
    COPY,
    DIVIDE,
    HOP,
    KIND,
    NODE,
    OPERATIONS_AT_ONCE,
    OTHER,
    STEP,
    TOKEN,
    VISIT,
    Itinerary,
    emit,
    emit_route,
)
from netopt.network.links import OUTAGES
from netopt.network.partition import Partition
from netopt.network.routes import Routes, routes_of, tree

_MESSAGES, _HOPS, _GRADIENTS = range(3)
_FARTHEST, _FAR, _NEAR = 24, 12, 4  # operations ahead, for loading the cache


class _Post(NamedTuple):
    """How this rank reaches a node."""

    rank: int
    shift: int
    addresses: Array
    wire: Wire
    tally: Array  # of this rank's nodes: the messages received, the hops among them, and the gradients taken
    visits: Array  # to each of them


class Walks:
    def __init__(
        self, world: World, network: Network, partition: Partition, rule: Rule, token: Array, travel: Travel, seed: int,
        pause_after: Callable[[int], int], most_steps: int, office: PostOffice | None,
    ) -> None:  # fmt: skip
        self._world, self._rule, self._pause_after, self._most_steps = world, rule, pause_after, most_steps
        self._office, self._channel = office, channel_of(office)
        self.wire, self.visits = connect(world), np.zeros(len(partition.nodes_of(world.rank)), np.int64)
        self._post = _Post(
            world.rank, partition.shift, partition.addresses, self.wire, np.zeros(3, np.int64), self.visits
        )
        self._tokens = scattered_zeros(travel.tokens * len(token), np.float64).reshape(travel.tokens, -1)
        self._tokens[:] = token
        self._step = 0
        if travel.chain is None:
            self._itinerary, self._places = None, np.array([travel.start])
            self._routes, self._bests = routes_of(network), np.empty((network.nodes, 2))
            self._buffer = np.empty((OPERATIONS_AT_ONCE + 4 * network.nodes, 5), np.int64)
        else:
            medium = office.post.medium if office and OUTAGES in office.links.faults() else None
            self._itinerary = Itinerary(
                network, travel.chain, seed, travel.start, travel.tokens, travel.merge_every, medium
            )
            self._places = self._itinerary.places
        self._run_until(0)

    @property
    def edge_messages(self) -> int:
        return int(self._post.tally[_MESSAGES])

    @property
    def gradients(self) -> int:
        """Those of a token method: one for each visit, and one for each node's part in a vote."""
        return int(self._post.tally[_GRADIENTS])

    def counts(self) -> dict[str, int]:
        return {
            "edge_messages": self.edge_messages,
            "mpi_messages": int(self.wire.sent.sum()),
            "hops": int(self._post.tally[_HOPS]),
            "gradients": self.gradients,
        }

    def advance(self) -> int:
        self._run_until(min(self._pause_after(self._step), self._step + self._most_steps))
        return self._step

    def _run_until(self, last: int) -> None:
        rule, post, first = self._rule, self._post, self._step
        if self._itinerary:
            self._operations, self._step = self._itinerary.until(last), self._itinerary.step
            _run(self._operations, rule, self._tokens, post, self._channel)
        else:
            self._step, count = _run_votes(
                self._step, last, self._places, self._routes, self._buffer, rule, self._tokens, post, self._bests,
                np.empty(self._world.size, np.bool_),
            )  # fmt: skip
            self._operations = self._buffer[:count]
        if self._office:
            self._office.account(self._operations, first, by_node=not self._itinerary)

    def held_tokens(self) -> State:
        mine = np.flatnonzero(self._is_mine(self._places))
        return {"tokens": (mine, self._tokens[mine]), "places": (mine, self._places[mine])}

    def put_tokens(self, arrays: Mapping[str, Array]) -> None:
        self._tokens[:], self._places[:] = arrays["tokens"], arrays["places"]

    def skip_to(self, step: int) -> None:
        self._step = step
        if self._itinerary:
            self._itinerary.step = step

    def _is_mine(self, nodes: Array) -> Array:
        return self._post.addresses[nodes] >> self._post.shift == self._post.rank

    def deliveries(self) -> Array:
        operations = self._operations
        order = np.flatnonzero(np.isin(operations[:, KIND], (HOP, CARRY)))
        order = order[self._is_mine(operations[order, OTHER])]
        return np.column_stack([operations[order, STEP], order, operations[order, NODE], operations[order, OTHER]])

    def observed_token(self) -> Array:
        """The mean of the tokens, on every rank. It is for the observer, and no node sees it."""
        tokens = self._tokens
        if self._world.size > 1:
            tokens = np.where(self._is_mine(self._places)[:, None], tokens, 0.0)
            self._world.add_everywhere(tokens.view(np.int64))  # one rank's bits, and the others' zeros
        return tokens[0] if len(tokens) == 1 else tokens.mean(axis=0)


@inline
def _owner(post: _Post, node: int) -> int:
    return post.addresses[at(node)] >> post.shift


@inline
def _row(post: _Post, node: int) -> int:
    return post.addresses[at(node)] & ((1 << post.shift) - 1)


@inline
def _deliver(post: _Post, floats: Array, source: int, target: int, hop: bool) -> None:
    sender, receiver = signed(_owner(post, source)), signed(_owner(post, target))
    if receiver == post.rank:
        post.tally[_MESSAGES] += 1
        post.tally[_HOPS] += hop
    if sender != receiver:
        carry(post.wire, floats, sender, receiver, post.rank)


@inline
def _visit(rule: Rule, post: _Post, node: int, token: Array, step: int) -> None:
    visit(rule, _row(post, node), token, step)
    post.visits[at(_row(post, node))] += 1
    post.tally[_GRADIENTS] += 1


@kernel
def _run(operations: Array, rule: Rule, tokens: Array, post: _Post, channel: Any) -> None:
    for done, operation in enumerate(operations):
        prefetch(post.addresses, operations[at(min(done + _FARTHEST, len(operations) - 1)), NODE])
        for distance, soon in ((_FAR, False), (_NEAR, True)):
            coming = operations[at(min(done + distance, len(operations) - 1))]
            if coming[KIND] == VISIT and _owner(post, coming[NODE]) == post.rank:
                expect(rule, _row(post, coming[NODE]), soon)
                if not soon:
                    prefetch(post.visits, _row(post, coming[NODE]))
        kind, token, node, other = operation[KIND], tokens[at(operation[TOKEN])], operation[NODE], operation[OTHER]
        if kind in (HOP, CARRY):
            _deliver(post, token, node, other, kind == HOP)
            if _owner(post, other) == post.rank:
                arrive(channel, token, 1.0, node, other, operation[STEP], operation[TOKEN])
        elif _owner(post, node) != post.rank:
            continue
        elif kind == VISIT:
            _visit(rule, post, node, token, operation[STEP])
        else:
            for k in range(len(token)):
                if kind == ADD:
                    token[at(k)] += tokens[at(other), at(k)]
                elif kind == DIVIDE:
                    token[at(k)] /= other
                elif kind == COPY:
                    tokens[at(other), at(k)] = token[at(k)]


@kernel
def _run_votes(
    step: int, last: int, places: Array, routes: Routes, operations: Array, rule: Rule, tokens: Array, post: _Post,
    bests: Array, told: Array,
) -> tuple[int, int]:  # fmt: skip
    """Greedy steps. Return the step reached and the number of operations done.

    The token's state goes down a tree from its holder, each node passes up the best (score, node) below it, and the
    token is routed to the winner.
    """
    token, count = tokens[0], signed(0)
    while step < last and count < OPERATIONS_AT_ONCE:
        row = tree(routes, places[0])
        order, parents = routes.orders[row], routes.parents[row]
        for node in order[1:]:
            _deliver(post, token, parents[node], node, False)
            count = emit(operations, count, (CARRY, step, 0, signed(parents[node]), signed(node)))
        for node in order:
            count = emit(operations, count, (VISIT, step, 0, signed(node), 0))
            if _owner(post, node) == post.rank:
                bests[node, 0], bests[node, 1] = score(rule, _row(post, node), token), node
                post.tally[_GRADIENTS] += 1
        for k in range(len(order) - 1, 0, -1):
            node, parent = signed(order[k]), signed(parents[order[k]])
            _deliver(post, bests[node], node, parent, False)
            count = emit(operations, count, (CARRY, step, 1, node, parent))
            best, rival = bests[parent], bests[node]
            if _owner(post, parent) == post.rank and (rival[0], -rival[1]) > (best[0], -best[1]):
                best[0], best[1] = rival[0], rival[1]

        winner = _tell_ranks(post, order, parents, bests[places[0]], told)
        first, count = count, emit_route(routes, operations, count, step, signed(0), places[0], winner)
        for hop in operations[first:count]:
            _deliver(post, token, hop[NODE], hop[OTHER], True)
        if _owner(post, winner) == post.rank:
            _visit(rule, post, winner, token, step)
        places[0], step = winner, step + 1
    return step, count


@inline
def _tell_ranks(post: _Post, order: Array, parents: Array, best: Array, told: Array) -> int:
    """Pass the winner down the tree to each rank, which must know whom to expect.

    No node reads it, so it counts as an MPI message and not as one along an edge.
    """
    for rank in range(len(told)):
        told[rank] = rank == _owner(post, order[0])
    for node in order:
        sender, receiver = _owner(post, parents[node]), _owner(post, node)
        if not told[receiver] and post.rank in (sender, receiver):
            carry(post.wire, best, signed(sender), signed(receiver), post.rank)
        told[receiver] = True
    return signed(best[1]) if told[post.rank] else signed(order[0])  # a rank with no nodes has no part
