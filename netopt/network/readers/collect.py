"""What the readers share: a collector of declared nodes and edges, and the limits on a graph's size."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from netopt.errors import quoted
from netopt.inputs.cells import is_whole
from netopt.inputs.files import InputFile, fault_at
from netopt.inputs.memory import require_memory
from netopt.network.graph import MAX_NODES, EdgeRecords

MAX_EDGES = 2_000_000_000
_NODE_BYTES = 24  # the least memory for each node, which finding the components takes


def typed_names(ids: Sequence[str]) -> list[Hashable]:
    """Return the ids as integers if every one is written as an integer, and otherwise as text."""
    return [int(text) for text in ids] if all(map(is_whole, ids)) else list(ids)


def check_size(path: InputFile, line: int, nodes: int, edges: int = 0) -> None:
    """Refuse the numbers of nodes and edges that a file declares, if they are above the limits or the memory."""
    for count, noun, most in ((nodes, "nodes", MAX_NODES), (edges, "edges", MAX_EDGES)):
        if count > most:
            raise fault_at(path, line, f"{count:,} {noun} are more than the limit of {most:,}. Check the number.")
    require_memory(_NODE_BYTES * nodes, f"{path}, line {line}: a graph of {nodes:,} nodes", "Check the number.")


class _Attribute(Sequence[Any]):
    """A value for each edge, or else the default. Only those that are given take memory."""

    def __init__(self, edges: int, default: Any = None) -> None:
        self._edges = range(edges)
        self._default = default
        self.given: dict[int, Any] = {}

    def __len__(self) -> int:
        return len(self._edges)

    def __getitem__(self, edge: Any) -> Any:
        chosen = self._edges[edge]
        if isinstance(chosen, range):
            return [self.given.get(k, self._default) for k in chosen]
        return self.given.get(chosen, self._default)


class Collector:
    """The nodes and edges read so far, in a format that declares its nodes before or after the edges that use them."""

    def __init__(self, path: InputFile) -> None:
        self._path = path
        self._position: dict[str, int] = {}
        self._labels: dict[str, str] = {}
        self._edges: list[tuple[str, str, bool, int]] = []  # each edge's source, target, directedness and line
        self._attributes: list[Mapping[str, Any]] = []
        #: The value of each attribute on the edges that have none of their own.
        self.defaults: dict[str, Any] = {}

    def node(self, name: str | None, line: int) -> str:
        """Add a node, and return its id. Refuse one that has no id, or that of another."""
        if not name:
            raise fault_at(self._path, line, "a node has no id. Give it one.")
        if name in self._position:
            raise fault_at(self._path, line, f"a second node has the id {quoted(name)}. Give each its own.")
        self._position[name] = len(self._position)
        return name

    def label(self, name: str, label: str) -> None:
        """Give a label to the node with the id `name`."""
        self._labels[name] = label

    def edge(
        self, source: str | None, target: str | None, directed: bool, attributes: Mapping[str, Any], line: int
    ) -> None:
        """Add an edge between two ids, whose nodes may still be to come."""
        if not source or not target:
            raise fault_at(self._path, line, "an edge lacks its source or its target. Give it both.")
        self._edges.append((source, target, directed, line))
        self._attributes.append(attributes)

    def records(self) -> EdgeRecords:
        """Return all that was added. Refuse an edge that ends at no node."""
        for *ends, _, line in self._edges:
            for end in ends:
                if end not in self._position:
                    message = f"an edge ends at {quoted(end)}, and no node has that id. Correct it, or add the node."
                    raise fault_at(self._path, line, message)
        columns: dict[str, _Attribute] = defaultdict(lambda: _Attribute(len(self._edges)))
        columns |= {key: _Attribute(len(self._edges), default) for key, default in self.defaults.items()}
        for edge, attributes in enumerate(self._attributes):
            for key, value in attributes.items():
                columns[key].given[edge] = value
        return EdgeRecords(
            typed_names(list(self._position)),
            sources=np.array([self._position[source] for source, _, _, _ in self._edges], np.int64),
            targets=np.array([self._position[target] for _, target, _, _ in self._edges], np.int64),
            directed=np.array([directed for _, _, directed, _ in self._edges], bool),
            attributes=dict(columns),
            labels=[self._labels.get(name) for name in self._position],
        )
