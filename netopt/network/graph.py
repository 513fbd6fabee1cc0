"""The graph that a run uses, and the edge records that it is made from."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from netopt.arrays import Array, pieces
from netopt.errors import InputError, counted, some

MAX_NODES = 200_000_000
#: A graph up to this size is stored with a run, for pictures.
MOST_DRAWN = 500
TWO_WAY = "took directed edges as two-way"

_NONE = np.empty(0, np.uint32)


@dataclass(frozen=True)
class EdgeRecords:
    """A graph as its source gave it, with repeats, self-loops, directions and attributes."""

    names: Sequence[Hashable]
    sources: Array  # positions in `names`
    targets: Array
    directed: Array  # one flag a record
    attributes: Mapping[str, Sequence[Any] | Array] = field(default_factory=dict)  # one value a record, or None
    labels: Sequence[str | None] | None = None  # one a node, in formats that have labels besides ids
    notes: tuple[str, ...] = ()
    ordered: bool = False  # the format cannot say, and in a directed graph each record goes from its source


@dataclass(frozen=True)
class Network:
    """A simple undirected graph on the nodes 0 … N−1, in CSR form with sorted neighbours.

    A complete graph stores no edges: its `offsets` are empty.
    """

    names: Sequence[Hashable]
    offsets: Array = field(default_factory=lambda: _NONE)
    neighbours: Array = field(default_factory=lambda: _NONE)
    records: EdgeRecords | None = None
    notes: tuple[str, ...] = ()
    whole: tuple[int, int, int] | None = None  # nodes, edges and components before the largest was taken
    lattice: tuple[int, int] | None = None  # the rows and columns of a grid
    one_way: "tuple[Network, Network] | None" = None  # where directions are kept, the lists of `outward` and `inward`

    @property
    def outward(self) -> "Network":
        """In which a node's neighbours are those that hear from it."""
        return self.one_way[0] if self.one_way else self

    @property
    def inward(self) -> "Network":
        """In which they are those that it hears from."""
        return self.one_way[1] if self.one_way else self

    @property
    def nodes(self) -> int:
        return len(self.names)

    @property
    def complete(self) -> bool:
        return len(self.offsets) == 0

    @property
    def edges(self) -> int:
        return self.nodes * (self.nodes - 1) // 2 if self.complete else len(self.neighbours) // 2

    def degrees(self) -> Array:
        if self.complete:
            return np.full(self.nodes, self.nodes - 1)
        return np.diff(self.offsets).astype(np.int64, copy=False)

    def top_degree(self) -> int:
        if self.complete:
            return self.nodes - 1
        return max(int(np.diff(self.offsets[piece.start : piece.stop + 1]).max()) for piece in pieces(self.nodes))

    def arcs_from(self, nodes: Array) -> tuple[Array, Array]:
        """Each of `nodes` once for each of its neighbours, and those neighbours in rising order."""
        degrees = (
            np.full(len(nodes), self.nodes - 1) if self.complete else self.offsets[nodes + 1] - self.offsets[nodes]
        )
        tails = np.repeat(nodes, degrees)
        turns = np.arange(degrees.sum()) - np.repeat(degrees.cumsum() - degrees, degrees)
        heads = turns + (turns >= tails) if self.complete else self.neighbours[self.offsets[tails] + turns]
        return tails.astype(np.int64), heads.astype(np.int64)

    def arc_numbers(self, nodes: Array) -> Array:
        """The places of `arcs_from(nodes)` among the arcs from all nodes."""
        degrees = self.degrees()
        own = degrees[nodes]
        return np.repeat(degrees.cumsum()[nodes] - own.cumsum(), own) + np.arange(own.sum())

    def ends_of_records(self) -> tuple[Array, Array]:
        """As nodes of this graph, or -1 outside its component."""
        assert self.records
        position = {name: node for node, name in enumerate(self.names)}
        nodes = np.array([position.get(name, -1) for name in self.records.names])
        return nodes[self.records.sources], nodes[self.records.targets]

    def joins(self, first: Array, second: Array) -> Array:
        """Whether each pair of nodes is an edge."""
        if self.complete:
            return first != second
        arcs = np.repeat(np.arange(self.nodes), self.degrees()) * self.nodes + self.neighbours
        return np.isin(first.astype(np.int64) * self.nodes + second, arcs)

    def left_out(self) -> set[Hashable]:
        """The names of the source's nodes that lie outside the largest component."""
        return set(self.records.names) - set(self.names) if self.whole and self.records else set()


def from_csr(names: Sequence[Hashable], offsets: Array, neighbours: Array) -> Network:
    if len(neighbours) == len(names) * (len(names) - 1):
        return Network(names)
    return Network(names, offsets.astype(np.int64, copy=False), neighbours.astype(np.uint32, copy=False))


def from_records(records: EdgeRecords, source: str, largest_component: bool | None) -> Network:
    """Merge repeats, drop self-loops and directions, and make sure that the graph is in one piece.

    `largest_component` is None where the user has no such setting.
    """
    from scipy.sparse import coo_array

    names = records.names
    count = len(records.names)
    proper = records.sources != records.targets
    ends = records.sources[proper].astype(np.int32, copy=False), records.targets[proper].astype(np.int32, copy=False)
    if not proper.any():
        raise InputError(f"{source} has no edge between two nodes, so no node can talk. Add edges.")
    matrix = coo_array((np.ones(len(ends[0]), bool), ends), shape=(count, count)).tocsr()
    matrix = (matrix + matrix.T).tocsr()
    edges = matrix.nnz // 2
    notes = _merge_notes(records, source, loops=int((~proper).sum()), repeats=len(ends[0]) - edges)

    pieces, piece_of = _components(matrix)
    if pieces > 1:
        sizes = np.bincount(piece_of)
        if not largest_component:
            remedy = "pass one component" if largest_component is None else "set graph.component to largest"
            raise InputError(
                f"{source} is not connected: its {count:,} nodes and {counted(edges, 'edge')} form "
                f"{pieces:,} components, of sizes {some(sorted(sizes.tolist(), reverse=True))}. Nothing can "
                f"pass between them. Add edges, or {remedy} to run on that alone."
            )
        kept = np.flatnonzero(piece_of == sizes.argmax())
        matrix = matrix[kept][:, kept]
        names = [names[i] for i in kept.tolist()]
        notes.append(f"{source}: kept the largest of {pieces:,} components, {len(kept):,} of {count:,} nodes.")
    matrix.sort_indices()
    network = from_csr(names, matrix.indptr, matrix.indices)
    whole = (count, edges, int(pieces)) if pieces > 1 else None
    return replace(network, records=records, notes=(*records.notes, *notes), whole=whole)


def _components(matrix: Any) -> tuple[int, Array]:
    """Return the number of a symmetric matrix's components, and each node's."""
    from scipy.sparse import csgraph, csr_array

    # One search tells that a graph is connected. It needs no transpose, and no room for the entries as floats.
    ones = np.broadcast_to(1.0, matrix.nnz)
    graph = csr_array((ones, matrix.indices, matrix.indptr), shape=matrix.shape, copy=False)
    if len(csgraph.breadth_first_order(graph, 0, directed=True, return_predecessors=False)) == matrix.shape[0]:
        return 1, np.zeros(matrix.shape[0], np.int32)
    count, component_of = csgraph.connected_components(matrix, directed=False)
    return int(count), component_of


def _merge_notes(records: EdgeRecords, source: str, loops: int, repeats: int) -> list[str]:
    changes = []
    if repeats:
        changes.append(f"merged {counted(repeats, 'repeated or reversed edge')}")
    if loops:
        changes.append(f"dropped {counted(loops, 'self-loop')}")
    if records.directed.any():
        changes.append(TWO_WAY)
    return [f"{source}: {', '.join(changes)}."] if changes else []


def records_of(graph: Any) -> EdgeRecords:
    """The records of any networkx graph."""
    names = list(graph)
    position = {name: i for i, name in enumerate(names)}
    edges = list(graph.edges(data=True))
    keys = dict.fromkeys(key for _, _, attributes in edges for key in attributes)
    return EdgeRecords(
        names,
        sources=np.array([position[u] for u, _, _ in edges], np.int64),
        targets=np.array([position[v] for _, v, _ in edges], np.int64),
        directed=np.full(len(edges), graph.is_directed()),
        attributes={key: [attributes.get(key) for _, _, attributes in edges] for key in keys},
    )


def as_networkx(records: EdgeRecords, largest_component: bool) -> Any:
    """Of a repeated edge's attributes, the last record's count."""
    import networkx as nx

    graph = nx.Graph()
    names = records.names
    graph.add_nodes_from(names)
    labels = zip(names, records.labels or (), strict=False)
    nx.set_node_attributes(graph, {name: label for name, label in labels if label}, "label")
    for k, (u, v) in enumerate(zip(records.sources.tolist(), records.targets.tolist(), strict=True)):
        if u != v:
            attributes = {key: _typed(values[k]) for key, values in records.attributes.items() if values[k] is not None}
            graph.add_edges_from([(names[u], names[v], attributes)])
    if largest_component and len(graph):
        graph.remove_nodes_from(set(graph) - max(nx.connected_components(graph), key=len))
    return graph


def _typed(value: Any) -> Any:
    """Return an attribute as a plain float if it is a number, which files hold as text."""
    try:
        return float(value) if isinstance(value, str | np.integer | np.floating) else value
    except ValueError:
        return value
