"""Gathering the nodes and edges that a reader meets."""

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
_NODE_BYTES = 24  # to find the components


def typed_names(ids: Sequence[str]) -> list[Hashable]:
    """Integers if every id is written as one, and otherwise the text."""
    return [int(text) for text in ids] if all(map(is_whole, ids)) else list(ids)


def check_size(path: InputFile, line: int, nodes: int, edges: int = 0) -> None:
    """For the numbers that a file declares."""
    for count, noun, most in ((nodes, "nodes", MAX_NODES), (edges, "edges", MAX_EDGES)):
        if count > most:
            raise fault_at(path, line, f"{count:,} {noun} are more than the limit of {most:,}. Check the number.")
    require_memory(_NODE_BYTES * nodes, f"{path}, line {line}: a graph of {nodes:,} nodes", "Check the number.")


class _Attribute(Sequence[Any]):
    """A value for each edge, or else the default. Only those that are given take room."""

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
    """For formats that declare their nodes, before or after the edges that use them."""

    def __init__(self, path: InputFile) -> None:
        self._path = path
        self._position: dict[str, int] = {}
        self._labels: dict[str, str] = {}
        self._edges: list[tuple[str, str, bool, int]] = []
        self._attributes: list[Mapping[str, Any]] = []
        #: Of the attributes, for the edges that have no value of their own.
        self.defaults: dict[str, Any] = {}

    def node(self, name: str | None, line: int) -> str:
        if not name:
            raise fault_at(self._path, line, "a node has no id. Give it one.")
        if name in self._position:
            raise fault_at(self._path, line, f"a second node has the id {quoted(name)}. Give each its own.")
        self._position[name] = len(self._position)
        return name

    def label(self, name: str, label: str) -> None:
        self._labels[name] = label

    def edge(
        self, source: str | None, target: str | None, directed: bool, attributes: Mapping[str, Any], line: int
    ) -> None:
        if not source or not target:
            raise fault_at(self._path, line, "an edge lacks its source or its target. Give it both.")
        self._edges.append((source, target, directed, line))
        self._attributes.append(attributes)

    def records(self) -> EdgeRecords:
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
            sources=np.array([self._position[edge[0]] for edge in self._edges], np.int64),
            targets=np.array([self._position[edge[1]] for edge in self._edges], np.int64),
            directed=np.array([edge[2] for edge in self._edges], bool),
            attributes=dict(columns),
            labels=[self._labels.get(name) for name in self._position],
        )
