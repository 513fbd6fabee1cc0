"""What tokens do, as a list of operations. It follows from the seed and the outages, so every rank can work it out.

With m tokens, step k is a visit by token k mod m. After each round of m visits, tokens merge, and then all move.
"""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.draws import alias_table, below, draw, first_above, fraction, from_alias, stream, stream_key
from netopt.compiled.jit import at, inline, kernel, routine, signed
from netopt.compiled.native import prefetch
from netopt.links.channel import Channel, is_down
from netopt.links.operations import ADD, CARRY, COLUMNS, COPY, DIVIDE, HOP, KIND, NODE, OTHER, TOKEN, VISIT, emit
from netopt.network.graph import Network
from netopt.network.routes import Routes, longest_route, routes_of, tree
from netopt.sampling.chains import Chain

OPERATIONS_AT_ONCE = 2**14
_CACHED_MOVES = 2**16


class Moves(NamedTuple):
    """A `Chain` for kernels. Row `phase × nodes + i` lists where node i may go, with running probabilities."""

    nodes: int
    phases: int  # the matrices that take turns; 0 on a complete graph, whose moves need no table
    laziness: float  # the chance to stay
    starts: Array  # of each row
    targets: Array
    running: Array  # the sum of a row's probabilities up to each target
    onward: Array  # where each target's own row starts, if the table is too large for the cache
    alias: Array  # the alias table, if each node is drawn independently of the last
    jumps: Array  # for each node, whether a token that leaves it is routed to a node that need not be a neighbour


def moves_of(chain: Chain) -> Moves:
    """Return the tables from which a chain's moves are drawn."""
    from scipy.sparse import csr_array, vstack

    nodes = len(chain.stationary)
    rows = vstack(chain.matrices, format="csr") if chain.matrices else csr_array((0, nodes))
    starts = rows.indptr.astype(np.int64)
    running = rows.data.astype(np.float64)
    _accumulate(starts, running)
    alias = alias_table(chain.stationary) if chain.independent else np.empty(0, np.uint64)
    jumps = np.full(nodes, chain.independent) if chain.jumps is None else chain.jumps
    targets = rows.indices.astype(np.uint32)
    distant = len(chain.matrices) == 1 and len(targets) > _CACHED_MOVES
    onward = starts.astype(np.uint32)[targets] if distant else np.empty(0, np.uint32)
    return Moves(nodes, len(chain.matrices), chain.laziness, starts, targets, running, onward, alias, jumps)


class _Tokens(NamedTuple):
    """The tokens, for kernels."""

    keys: Array  # of each one's random stream
    places: Array  # the node of each
    merge_every: int  # the moves between two merges of all, or 0 for never
    spots: Array  # during a merge, the node that each one's sum has reached
    sizes: Array  # during a merge, the tokens in each one's sum, or 0 if it has been added to another


class TokenSchedule:
    """The visits, hops and merges of tokens that follow a chain."""

    def __init__(
        self,
        network: Network,
        chain: Chain,
        seed: int,
        start: int,
        tokens: int = 1,
        merge_every: int = 0,
        channel: Channel | None = None,
    ) -> None:
        """With a `channel`, a token stays where it is if the link that it has drawn is down."""
        self._channel = channel
        self._moves = moves_of(chain)
        self._routes = routes_of(network)
        keys = np.array([stream_key(seed, f"token {token}") for token in range(tokens)])
        #: Where each token is.
        self.places = (start + np.arange(tokens) * network.nodes // tokens) % network.nodes
        if chain.independent:
            _draw_start(self._moves, keys[0], self.places)
        most_in_a_step = 1 + tokens * (4 + 2 * longest_route(self._routes))
        self._operations = np.empty((OPERATIONS_AT_ONCE + most_in_a_step, COLUMNS), np.int64)
        self._tokens = _Tokens(keys, self.places, merge_every, np.empty(tokens, np.int64), np.empty(tokens, np.int64))
        self.step = 0

    def until(self, last: int) -> Array:
        """Return the next operations, which end at the step `last` or before."""
        self.step, count = _plan(
            self._moves, self._routes, self._tokens, self.step, last, self._operations, self._channel
        )
        return self._operations[:count]


def visit_counts(network: Network, chain: Chain, seed: int, start: int, steps: int) -> Array:
    """Return how often one token's first `steps` visits fall on each node."""
    schedule = TokenSchedule(network, chain, seed, start)
    counts = np.zeros(network.nodes)
    while schedule.step < steps:
        operations = schedule.until(steps)
        np.add.at(counts, operations[operations[:, KIND] == VISIT, NODE], 1)
    return counts


@kernel
def _accumulate(starts: Array, values: Array) -> None:
    """Turn each row's values into their running sums."""
    for row in range(len(starts) - 1):
        for k in range(starts[row] + 1, starts[row + 1]):
            values[k] += values[k - 1]


@kernel
def _draw_start(moves: Moves, key: Array, places: Array) -> None:
    places[0] = from_alias(draw(stream(key, -1))[1], moves.alias)


@inline
def _next_node(moves: Moves, key: Array, move: int, node: int) -> int:
    """Draw where a token goes from a node in its move of this number."""
    state, bits = draw(stream(key, move))
    if len(moves.alias):
        return from_alias(bits, moves.alias)
    if moves.laziness and fraction(draw(state)[1]) < moves.laziness:
        return node
    if moves.phases == 0:
        other = below(bits, moves.nodes - 1)
        return other + (other >= node)
    row = node if moves.phases == 1 else move % moves.phases * moves.nodes + node
    low = moves.starts[at(row)]
    high = moves.starts[at(row + 1)] - 1
    target = fraction(bits)
    prefetch(moves.targets, low)
    chosen = first_above(moves.running, low, high, target)
    if len(moves.onward):  # the next move then waits for memory once, not for `starts` and again for its row
        coming = moves.onward[at(chosen)]
        for offset in (0, high - low):
            prefetch(moves.running, coming + offset)
            prefetch(moves.targets, coming + offset)
            prefetch(moves.onward, coming + offset)
    return signed(moves.targets[at(chosen)])


@routine
def emit_route(routes: Routes, operations: Array, count: int, step: int, token: int, node: int, goal: int) -> int:
    """List the hops of a token along a shortest path to `goal`, and return the new count of operations."""
    if len(routes.offsets) == 0:
        return count if node == goal else emit(operations, count, (HOP, step, token, node, goal))
    towards = routes.parents[tree(routes, goal)]
    while node != goal:
        count = emit(operations, count, (HOP, step, token, node, signed(towards[node])))
        node = signed(towards[node])
    return count


@kernel
def _plan(
    moves: Moves, routes: Routes, state: _Tokens, step: int, last: int, operations: Array, channel: Channel | None
) -> tuple[int, int]:
    """List the operations from `step` on. Return the step reached, and the number of operations."""
    places = state.places
    tokens = len(places)
    count = signed(0)
    move, turn = divmod(step, tokens)
    while step < last and count < OPERATIONS_AT_ONCE:
        count = emit(operations, count, (VISIT, step, turn, places[turn], 0))
        turn += 1
        if turn == tokens:
            if tokens > 1:
                everyone = state.merge_every > 0 and (move + 1) % state.merge_every == 0
                count = _emit_merges(routes, state, everyone, step, operations, count)
            for token in range(tokens):
                node = places[token]
                goal = _next_node(moves, state.keys[token], move, node)
                places[token] = goal
                if moves.jumps[node]:
                    count = emit_route(routes, operations, count, step, token, node, goal)
                elif channel is not None and is_down(channel, node, goal, step):
                    places[token] = node
                elif goal != node:
                    count = emit(operations, count, (HOP, step, token, node, goal))
            move += 1
            turn = 0
        step += 1
    return step, count


@routine
def _emit_merges(routes: Routes, state: _Tokens, everyone: bool, step: int, operations: Array, count: int) -> int:
    """List the operations that give tokens on one node their mean, and return the new count.

    For `everyone`, the sums first climb a tree until they have all met.
    """
    places = state.places
    spots = state.spots
    sizes = state.sizes
    tokens = len(places)
    first = count
    for token in range(tokens):
        spots[token] = places[token]
        sizes[token] = 1
    while True:
        for token in range(tokens):
            for lower in range(token):
                if sizes[token] and sizes[lower] and spots[lower] == spots[token]:
                    count = emit(operations, count, (ADD, step, lower, spots[token], token))
                    sizes[lower] += sizes[token]
                    sizes[token] = 0
        if not everyone or sizes[0] == tokens:
            break
        row = tree(routes, signed(0))
        deepest = 0
        for token in range(tokens):
            deepest = max(deepest, routes.depths[row, spots[token]] if sizes[token] else 0)
        for token in range(tokens):
            if sizes[token] and routes.depths[row, spots[token]] == deepest:
                parent = signed(routes.parents[row, spots[token]])
                count = emit(operations, count, (CARRY, step, token, spots[token], parent))
                spots[token] = parent
    end = count
    for token in range(tokens):
        if sizes[token] > 1:
            count = emit(operations, count, (DIVIDE, step, token, spots[token], sizes[token]))
    for k in range(end - 1, first - 1, -1):  # the mean goes back the way that the sums came
        done = operations[k]
        if done[KIND] == ADD:
            count = emit(operations, count, (COPY, step, done[TOKEN], done[NODE], done[OTHER]))
        else:
            count = emit(operations, count, (CARRY, step, done[TOKEN], done[OTHER], done[NODE]))
    return count
