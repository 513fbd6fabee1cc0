"""Graphs by name. Their nodes are 0 … N−1.

Complete graphs, rings, paths, stars and grids come straight from their formulas, so that millions of nodes
cost little. networkx makes the rest.
"""

import random
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from netopt.arrays import Array, pieces
from netopt.errors import InputError
from netopt.inputs.memory import require_memory
from netopt.inputs.settings import Number, Whole
from netopt.network.graph import MAX_NODES, EdgeRecords, Network, from_csr, from_records, records_of
from netopt.network.sources import GraphSource

NodeCount = Annotated[Whole, Field(ge=2, le=MAX_NODES, description=f"a whole number from 2 to {MAX_NODES:,}")]
Count = Annotated[Whole, Field(ge=1, le=MAX_NODES, description="a whole number of 1 or more")]
Probability = Annotated[Number, Field(ge=0, le=1, description="a probability, from 0 to 1")]

_NARROW_FROM = 10**6  # nodes, from which on 32-bit offsets are worth compiling kernels for
_MOST_NETWORKX_EDGES = 20_000_000
_STAR_EDGE_BYTES = 28
_LATTICE_EDGE_BYTES = 10
_NETWORKX_EDGE_BYTES = 300


class Complete(GraphSource):
    nodes: NodeCount

    def build(self) -> Network:
        return Network(range(self.nodes))


class Ring(GraphSource):
    nodes: NodeCount

    def build(self) -> Network:
        ring = _lattice(1, self.nodes, periodic=True)
        if not self.directed:
            return ring
        tails = np.arange(self.nodes)
        return replace(ring, records=EdgeRecords(ring.names, tails, np.roll(tails, -1), np.ones(self.nodes, bool)))


class PathGraph(GraphSource):
    nodes: NodeCount

    def build(self) -> Network:
        return _lattice(1, self.nodes, periodic=False)


class Grid(GraphSource):
    """Node `r * columns + c` is in row r and column c."""

    rows: Count
    columns: Count
    periodic: bool = Field(default=False, description="true for a torus, or false")

    def least_nodes(self) -> int:
        return self.rows * self.columns if self.rows * self.columns <= MAX_NODES else 0  # or `build` refuses it

    def build(self) -> Network:
        if not 2 <= self.rows * self.columns <= MAX_NODES:
            raise InputError(
                f"graph.rows × graph.columns is {self.rows * self.columns:,}. Keep it from 2 to {MAX_NODES:,}."
            )
        return _lattice(self.rows, self.columns, self.periodic)


class Star(GraphSource):
    """Node 0 is the hub."""

    nodes: NodeCount

    def build(self) -> Network:
        _require_room(self.nodes, _STAR_EDGE_BYTES * (self.nodes - 1))
        leaves = np.arange(1, self.nodes)
        offsets = np.concatenate([[0], np.arange(self.nodes) + len(leaves)])
        return from_csr(range(self.nodes), offsets, np.concatenate([leaves, np.zeros_like(leaves)]))


def _require_room(nodes: int, size: int) -> None:
    require_memory(size, f"A graph of {nodes:,} nodes", "Make it smaller.")


def _lattice(rows: int, columns: int, periodic: bool) -> Network:
    _require_room(rows * columns, _LATTICE_EDGE_BYTES * (2 * rows * columns - rows - columns))
    nodes = rows * columns
    filled = 0
    most_arcs = (2 * (rows > 1) + 2 * (columns > 1)) * nodes
    offsets = np.zeros(nodes + 1, np.int32 if nodes >= _NARROW_FROM and most_arcs < 2**31 else np.int64)
    neighbours = np.empty(most_arcs, np.uint32)
    for piece in pieces(nodes):
        around = _around(np.arange(piece.start, piece.stop), rows, columns, periodic)
        present = around[around < nodes]
        offsets[piece.start + 1 : piece.stop + 1] = filled + (around < nodes).sum(axis=1).cumsum()
        neighbours[filled : filled + len(present)], filled = present, filled + len(present)
    network = Network(range(nodes), offsets, neighbours[:filled], lattice=(rows, columns))
    return Network(range(nodes)) if filled == nodes * (nodes - 1) else network


def _around(node: Array, rows: int, columns: int, periodic: bool) -> Array:
    """Each node's neighbours in rising order, with a number past the last node for each that is missing."""
    row, column, sides = *np.divmod(node, columns), []
    for place, size, stride, step in (
        (row, rows, columns, -1),
        (column, columns, 1, -1),
        (column, columns, 1, 1),
        (row, rows, columns, 1),
    ):
        inside = (place + step >= 0) & (place + step < size)
        beyond = node - step * stride * (size - 1) if periodic and size > 2 else rows * columns
        sides.append(np.where(inside, node + step * stride, beyond))
    return np.sort(np.column_stack(sides), axis=1) if periodic else np.column_stack(sides)


class Generated(GraphSource):
    """A family that networkx makes."""

    def generate(self, nx: Any, seed: random.Random) -> Any:
        raise NotImplementedError

    def about_edges(self) -> float:
        """Enough to refuse a graph that would exhaust the memory."""
        return 0

    def least_nodes(self) -> int:
        too_large = self.about_edges() > _MOST_NETWORKX_EDGES  # then `build` refuses it
        return 0 if too_large or self.component == "largest" else super().least_nodes()

    def build(self) -> Network:
        import networkx as nx

        source = f"the {self.kind} graph"
        if self.about_edges() > _MOST_NETWORKX_EDGES:
            raise InputError(
                f"{source} would have about {self.about_edges():.2g} edges, and the limit for this kind is "
                f"{_MOST_NETWORKX_EDGES:,}. Make it smaller, or use a grid, a ring or a complete graph."
            )
        what = f"The {self.kind} graph, of about {self.about_edges():,.0f} edges,"
        require_memory(_NETWORKX_EDGE_BYTES * self.about_edges(), what, "Make it smaller.")
        try:
            graph = self.generate(nx, random.Random(self.seed))
        except nx.NetworkXException as error:
            raise InputError(f"{source} cannot be made: {str(error).rstrip('.')}. Change its settings.") from None
        records = records_of(nx.convert_node_labels_to_integers(graph, ordering="sorted"))
        return from_records(replace(records, attributes={}), source, self.component == "largest")


class ErdosRenyi(Generated):
    nodes: NodeCount
    probability: Probability

    def about_edges(self) -> float:
        return self.nodes * (1 + self.probability * self.nodes / 2)

    def generate(self, nx: Any, seed: random.Random) -> Any:
        return nx.fast_gnp_random_graph(self.nodes, self.probability, seed=seed)


class RandomRegular(Generated):
    nodes: NodeCount
    degree: Count

    def about_edges(self) -> float:
        return self.nodes * self.degree / 2

    def generate(self, nx: Any, seed: random.Random) -> Any:
        if self.degree >= self.nodes or self.degree * self.nodes % 2:
            raise nx.NetworkXError("graph.degree must be below graph.nodes, and one of them must be even")
        return nx.random_regular_graph(self.degree, self.nodes, seed=seed)


class BarabasiAlbert(Generated):
    nodes: NodeCount
    attach: Count = 2

    def about_edges(self) -> float:
        return max(self.nodes - self.attach, 0) * self.attach

    def generate(self, nx: Any, seed: random.Random) -> Any:
        if self.attach >= self.nodes:
            raise nx.NetworkXError("graph.attach must be below graph.nodes")
        return nx.barabasi_albert_graph(self.nodes, self.attach, seed=seed)


class WattsStrogatz(Generated):
    nodes: NodeCount
    degree: Count = 4
    probability: Probability = 0.1

    def about_edges(self) -> float:
        return self.nodes * self.degree / 2

    def generate(self, nx: Any, seed: random.Random) -> Any:
        if self.degree >= self.nodes or self.degree % 2:
            raise nx.NetworkXError("graph.degree must be even, and below graph.nodes")
        return nx.connected_watts_strogatz_graph(self.nodes, self.degree, self.probability, seed=seed)


class RandomGeometric(Generated):
    nodes: NodeCount
    radius: Number = Field(gt=0, le=2, description="a distance in the unit square, above 0 and at most 2")

    def about_edges(self) -> float:
        reach = min(self.radius, 1)
        near = np.pi * reach**2 - 8 * reach**3 / 3 + reach**4 / 2  # the chance that two points of the square are
        return self.nodes * (1 + near * self.nodes / 2)

    def generate(self, nx: Any, seed: random.Random) -> Any:
        return nx.random_geometric_graph(self.nodes, self.radius, seed=seed)


class Named(Generated):
    """A family with an edge or two for each node."""

    nodes: NodeCount

    def about_edges(self) -> float:
        return self.nodes


class RandomTree(Named):
    def generate(self, nx: Any, seed: random.Random) -> Any:
        return nx.random_labeled_tree(self.nodes, seed=seed)


class BalancedTree(Named):
    branching: Count = 2

    def generate(self, nx: Any, seed: random.Random) -> Any:
        return nx.full_rary_tree(self.branching, self.nodes)


class Wheel(Named):
    def generate(self, nx: Any, seed: random.Random) -> Any:
        return nx.wheel_graph(self.nodes)


class Hypercube(Generated):
    dimension: Whole = Field(ge=2, le=20, description="a whole number from 2 to 20")

    def about_edges(self) -> float:
        return self.dimension * 2 ** (self.dimension - 1)

    def generate(self, nx: Any, seed: random.Random) -> Any:
        return nx.hypercube_graph(self.dimension)


class CompleteBipartite(Generated):
    left: Count
    right: Count

    def about_edges(self) -> float:
        return self.left * self.right

    def generate(self, nx: Any, seed: random.Random) -> Any:
        return nx.complete_bipartite_graph(self.left, self.right)


class Barbell(Generated):
    clique: NodeCount
    path: Whole = Field(default=0, ge=0, le=MAX_NODES, description="a number of nodes, 0 or more")

    def about_edges(self) -> float:
        return self.clique**2 + self.path

    def generate(self, nx: Any, seed: random.Random) -> Any:
        return nx.barbell_graph(self.clique, self.path)


class Lollipop(Barbell):
    def about_edges(self) -> float:
        return self.clique**2 / 2 + self.path

    def generate(self, nx: Any, seed: random.Random) -> Any:
        return nx.lollipop_graph(self.clique, self.path)


class Petersen(Generated):
    def generate(self, nx: Any, seed: random.Random) -> Any:
        return nx.petersen_graph()


class KarateClub(Generated):
    def generate(self, nx: Any, seed: random.Random) -> Any:
        return nx.karate_club_graph()


FAMILIES: dict[str, type[GraphSource]] = {
    "complete": Complete,
    "ring": Ring,
    "path": PathGraph,
    "star": Star,
    "grid": Grid,
    "erdos_renyi": ErdosRenyi,
    "random_regular": RandomRegular,
    "barabasi_albert": BarabasiAlbert,
    "watts_strogatz": WattsStrogatz,
    "random_geometric": RandomGeometric,
    "random_tree": RandomTree,
    "tree": BalancedTree,
    "wheel": Wheel,
    "hypercube": Hypercube,
    "complete_bipartite": CompleteBipartite,
    "barbell": Barbell,
    "lollipop": Lollipop,
    "petersen": Petersen,
    "karate_club": KarateClub,
}
