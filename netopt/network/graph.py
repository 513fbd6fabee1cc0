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
#: Part of the note on a graph with directed edges. `with_directions` takes it out again.
TWO_WAY = "took directed edges as two-way"

_NONE = np.empty(0, np.uint32)


@dataclass(frozen=True)
class EdgeRecords:
    """A graph as its source gave it, with repeats, self-loops, directions and attributes."""

    names: Sequence[Hashable]
    sources: Array  # the node at which each record begins, as a position in `names`
    targets: Array  # the node at which each record ends, as a position in `names`
    directed: Array  # whether each record is marked as one-way
    attributes: Mapping[str, Sequence[Any] | Array] = field(default_factory=dict)  # each record's value, or None
    labels: Sequence[str | None] | None = None  # each node's label, in formats that have labels besides ids
    notes: tuple[str, ...] = ()
    ordered: bool = False  # the format marks no directions, so if the graph is directed, all records are one-way


@dataclass(frozen=True)
class Network:
    """A simple undirected graph on the nodes 0 … N−1, in CSR form with sorted neighbours.

    Each edge is held as two arcs, one from each end. A complete graph stores no edges: its `offsets` are empty.
    """

    names: Sequence[Hashable]
    offsets: Array = field(default_factory=lambda: _NONE)  # where each node's list begins in `neighbours`
    neighbours: Array = field(default_factory=lambda: _NONE)  # all nodes' lists of neighbours, end to end
    records: EdgeRecords | None = None  # the edges as the source gave them
    notes: tuple[str, ...] = ()
    whole: tuple[int, int, int] | None = None  # nodes, edges and components before the largest was taken
    lattice: tuple[int, int] | None = None  # the rows and columns of a grid
    one_way: "tuple[Network, Network] | None" = None  # `outward` and `inward`, if directions are kept

    @property
    def outward(self) -> "Network":
        """The network in which a node's neighbours are those that it sends to."""
        return self.one_way[0] if self.one_way else self

    @property
    def inward(self) -> "Network":
        """The network in which a node's neighbours are those that it receives from."""
        return self.one_way[1] if self.one_way else self

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.names)

    @property
    def complete(self) -> bool:
        """Whether every two nodes are neighbours."""
        return len(self.offsets) == 0

    @property
    def edges(self) -> int:
        """The number of edges."""
        return self.nodes * (self.nodes - 1) // 2 if self.complete else len(self.neighbours) // 2

    def degrees(self) -> Array:
        """Return the number of each node's neighbours."""
        if self.complete:
            return np.full(self.nodes, self.nodes - 1)
        return np.diff(self.offsets).astype(np.int64, copy=False)

    def top_degree(self) -> int:
        """Return the largest degree, without an array of all degrees."""
        if self.complete:
            return self.nodes - 1
        return max(int(np.diff(self.offsets[piece.start : piece.stop + 1]).max()) for piece in pieces(self.nodes))

    def arcs_from(self, nodes: Array) -> tuple[Array, Array]:
        """Return the tails and the heads of the arcs from `nodes`: node by node, with the heads in rising order."""
        if self.complete:
            degrees = np.full(len(nodes), self.nodes - 1)
        else:
            degrees = self.offsets[nodes + 1] - self.offsets[nodes]
        tails = np.repeat(nodes, degrees)
        places = np.arange(degrees.sum()) - np.repeat(degrees.cumsum() - degrees, degrees)  # in each tail's list
        heads = places + (places >= tails) if self.complete else self.neighbours[self.offsets[tails] + places]
        return tails.astype(np.int64), heads.astype(np.int64)

    def arc_numbers(self, nodes: Array) -> Array:
        """Return the index of each arc of `arcs_from(nodes)` among the arcs of the whole graph."""
        degrees = self.degrees()
        own_degrees = degrees[nodes]
        other_arcs_before = degrees.cumsum()[nodes] - own_degrees.cumsum()
        return np.repeat(other_arcs_before, own_degrees) + np.arange(own_degrees.sum())

    def ends_of_records(self) -> tuple[Array, Array]:
        """Return the records' sources and targets as nodes of this graph, with -1 for those outside its component."""
        assert self.records
        position = {name: node for node, name in enumerate(self.names)}
        nodes = np.array([position.get(name, -1) for name in self.records.names])
        return nodes[self.records.sources], nodes[self.records.targets]

    def joins(self, first: Array, second: Array) -> Array:
        """Return whether each pair of nodes is an edge."""
        if self.complete:
            return first != second
        arcs = np.repeat(np.arange(self.nodes), self.degrees()) * self.nodes + self.neighbours
        return np.isin(first.astype(np.int64) * self.nodes + second, arcs)

    def left_out(self) -> set[Hashable]:
        """Return the names of the source's nodes that lie outside the largest component."""
        return set(self.records.names) - set(self.names) if self.whole and self.records else set()


def from_csr(names: Sequence[Hashable], offsets: Array, neighbours: Array) -> Network:
    """Return the network with these lists of neighbours, which must be sorted and symmetric."""
    if len(neighbours) == len(names) * (len(names) - 1):
        return Network(names)
    return Network(names, offsets.astype(np.int64, copy=False), neighbours.astype(np.uint32, copy=False))


def from_records(records: EdgeRecords, source: str, largest_component: bool | None) -> Network:
    """Return the network of some records: merge repeats, drop self-loops and directions, and see that it is connected.

    `source` names the graph in messages. A graph of several components is refused, unless `largest_component` is true.
    That argument is None where the user has no such setting.
    """
    from scipy.sparse import coo_array

    names = records.names
    count = len(records.names)
    is_proper = records.sources != records.targets
    sources = records.sources[is_proper].astype(np.int32, copy=False)
    targets = records.targets[is_proper].astype(np.int32, copy=False)
    if not is_proper.any():
        raise InputError(f"{source} has no edge between two nodes, so no node can talk. Add edges.")
    matrix = coo_array((np.ones(len(sources), bool), (sources, targets)), shape=(count, count)).tocsr()
    matrix = (matrix + matrix.T).tocsr()
    edges = matrix.nnz // 2
    notes = _merge_notes(records, source, loops=int((~is_proper).sum()), repeats=len(sources) - edges)

    components, component_of = _components(matrix)
    whole = None
    if components > 1:
        sizes = np.bincount(component_of)
        if not largest_component:
            remedy = "pass one component" if largest_component is None else "set graph.component to largest"
            raise InputError(
                f"{source} is not connected: its {count:,} nodes and {counted(edges, 'edge')} form "
                f"{components:,} components, of sizes {some(sorted(sizes.tolist(), reverse=True))}. Nothing can "
                f"pass between them. Add edges, or {remedy} to run on that alone."
            )
        whole = (count, edges, components)
        kept = np.flatnonzero(component_of == sizes.argmax())
        matrix = matrix[kept][:, kept]
        names = [names[i] for i in kept.tolist()]
        notes.append(f"{source}: kept the largest of {components:,} components, {len(kept):,} of {count:,} nodes.")
    matrix.sort_indices()
    network = from_csr(names, matrix.indptr, matrix.indices)
    return replace(network, records=records, notes=(*records.notes, *notes), whole=whole)


def _components(matrix: Any) -> tuple[int, Array]:
    """Return the number of a symmetric matrix's components, and the component of each node."""
    from scipy.sparse import csgraph, csr_array

    # One search tells that a graph is connected. It needs no transpose, and no memory for the entries as floats.
    ones = np.broadcast_to(1.0, matrix.nnz)
    graph = csr_array((ones, matrix.indices, matrix.indptr), shape=matrix.shape, copy=False)
    if len(csgraph.breadth_first_order(graph, 0, directed=True, return_predecessors=False)) == matrix.shape[0]:
        return 1, np.zeros(matrix.shape[0], np.int32)
    count, component_of = csgraph.connected_components(matrix, directed=False)
    return int(count), component_of


def _merge_notes(records: EdgeRecords, source: str, loops: int, repeats: int) -> list[str]:
    """Return a note on how the network differs from its records, if it does."""
    changes = []
    if repeats:
        changes.append(f"merged {counted(repeats, 'repeated or reversed edge')}")
    if loops:
        changes.append(f"dropped {counted(loops, 'self-loop')}")
    if records.directed.any():
        changes.append(TWO_WAY)
    return [f"{source}: {', '.join(changes)}."] if changes else []


def records_of(graph: Any) -> EdgeRecords:
    """Return the records of any networkx graph."""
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
    """Return the records as a simple networkx graph. Where an edge is repeated, its last attributes are kept."""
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
