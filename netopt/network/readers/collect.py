"""Gathering the nodes and edges that a reader meets."""

import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netopt.errors import quoted
from netopt.inputs.text import fault_at
from netopt.network.graph import MAX_NODES, EdgeRecords

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")


def typed_names(ids: Sequence[str]) -> list[Hashable]:
    """Integers if every id is written as one, and otherwise the text."""
    return [int(text) for text in ids] if all(map(_WHOLE.fullmatch, ids)) else list(ids)


def check_size(path: Path, line: int, nodes: int) -> None:
    if nodes > MAX_NODES:
        raise fault_at(path, line, f"{nodes:,} nodes are more than the limit of {MAX_NODES:,}. Check the number.")


class Collector:
    """For formats that declare their nodes, before or after the edges that use them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._position: dict[str, int] = {}
        self._labels: dict[str, str] = {}
        self._edges: list[tuple[str, str, bool, int]] = []
        self._attributes: list[Mapping[str, Any]] = []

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
        keys = dict.fromkeys(key for attributes in self._attributes for key in attributes)
        return EdgeRecords(
            typed_names(list(self._position)),
            sources=np.array([self._position[edge[0]] for edge in self._edges], np.int64),
            targets=np.array([self._position[edge[1]] for edge in self._edges], np.int64),
            directed=np.array([edge[2] for edge in self._edges], bool),
            attributes={key: [attributes.get(key) for attributes in self._attributes] for key in keys},
            labels=[self._labels.get(name) for name in self._position],
        )
