"""Pajek networks. The vertex lines are optional, and edges may come in any number of sections."""

import re

import numpy as np

from netopt.errors import InputError, quoted
from netopt.inputs.files import InputFile, fault_at
from netopt.network.graph import EdgeRecords
from netopt.network.readers.collect import check_size

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SECTIONS = ("network", "vertices", "edges", "arcs", "edgeslist", "arcslist", "matrix")
#: Sections of a project file that hold data of the vertices, each with a *Vertices of its own.
_VERTEX_DATA = ("partition", "vector", "permutation", "cluster", "hierarchy")


def read(path: InputFile, text: str) -> EdgeRecords:
    """Return the one network in a Pajek file."""
    reader = _Reader(path)
    for number, line in enumerate(text.split("\n"), start=1):
        reader.line = number
        words = [inside or bare for inside, bare in _WORD.findall(line)]
        if not words or words[0].startswith(("%", "#")):
            continue
        if words[0].startswith("*"):
            reader.begin(words[0][1:].lower(), words[1:])
        else:
            reader.take(words)
    return reader.records()


class _Reader:
    """The section that is being read, and the vertices and edges so far."""

    def __init__(self, path: InputFile) -> None:
        self._path = path
        self.line = 0
        self._section = ""
        self._nodes: int | None = None
        self._first_mode = 0  # in a two-mode network, the number of vertices that are a matrix's rows
        self._labels: dict[int, str] = {}
        self._edges: list[tuple[int, int, bool]] = []  # each edge's source, target and directedness
        self._weights: list[str | None] = []
        self._cells = 0  # the entries of the present matrix that have been read

    def _fault(self, message: str) -> InputError:
        return fault_at(self._path, self.line, message)

    def begin(self, section: str, words: list[str]) -> None:
        """Begin a section. `words` are those after its name."""
        self._end_section()
        if section in _VERTEX_DATA or (section == "vertices" and self._section in _VERTEX_DATA):
            self._section = _VERTEX_DATA[0]
            return
        if section not in _SECTIONS:
            known = ", ".join(f"*{name.title()}" for name in _SECTIONS)
            raise self._fault(f"the section *{section.title()} cannot be read. Remove it; netopt reads {known}.")
        if section == "vertices":
            if self._nodes is not None:
                raise self._fault("a second network begins. Keep one network in a file.")
            sizes = [int(word) for word in words[:2] if re.fullmatch(r"[0-9]{1,18}", word)]
            if not sizes:
                raise self._fault("*Vertices lacks their number. Write, for instance, *Vertices 10.")
            check_size(self._path, self.line, sizes[0])
            self._nodes = sizes[0]
            self._first_mode = sum(sizes[1:]) % max(sizes[0], 1)
        elif section != "network" and self._nodes is None:
            raise self._fault(f"*{section.title()} comes before *Vertices. Begin with *Vertices and their number.")
        self._section = section
        self._cells = 0

    def _matrix_shape(self) -> tuple[int, int]:
        nodes = self._nodes or 0
        return self._first_mode or nodes, nodes - self._first_mode

    def _end_section(self) -> None:
        """Refuse a matrix that has too few or too many entries."""
        rows, columns = self._matrix_shape()
        if self._section == "matrix" and self._cells != rows * columns:
            raise self._fault(f"the matrix above has {self._cells} entries. Give {rows} rows of {columns}.")

    def take(self, words: list[str]) -> None:
        """Read a line of the present section."""
        if self._section in _VERTEX_DATA:
            return
        if self._section in ("", "network"):
            raise self._fault(f"{quoted(words[0])} comes before *Vertices. Put % before a comment.")
        if self._section == "vertices":
            self._labels[self._vertex(words[0])] = words[1] if len(words) > 1 else ""
        elif self._section == "matrix":
            self._take_cells(words)
        else:
            self._take_edges(words[1:] if words[0].endswith(":") else words)  # "2:" numbers a relation

    def _take_edges(self, words: list[str]) -> None:
        listed = self._section.endswith("list")
        directed = self._section.startswith("arcs")
        if len(words) < (1 if listed else 2):
            raise self._fault("an edge needs two vertices. Add the other, or remove the line.")
        for target in words[1:] if listed else words[1:2]:
            self._edges.append((self._vertex(words[0]), self._vertex(target), directed))
            self._weights.append(None if listed or len(words) < 3 else words[2])

    def _take_cells(self, words: list[str]) -> None:
        columns = max(self._matrix_shape()[1], 1)
        for word in words:
            try:
                present = float(word) != 0
            except ValueError:
                raise self._fault(f"{quoted(word)} in the matrix is not a number. Correct it.") from None
            if present:
                row, column = divmod(self._cells, columns)
                self._edges.append((row, self._first_mode + column, True))
                self._weights.append(word)
            self._cells += 1

    def _vertex(self, word: str) -> int:
        """Return the position of the vertex with this number, or refuse the word."""
        if not re.fullmatch(r"[0-9]{1,18}", word) or not 1 <= int(word) <= (self._nodes or 0):
            raise self._fault(f"{quoted(word)} is not a vertex. Use the numbers from 1 to {self._nodes}.")
        return int(word) - 1

    def records(self) -> EdgeRecords:
        """Return the network, once all lines have been read."""
        self._end_section()
        if self._nodes is None:
            raise InputError(f"{self._path} has no *Vertices, so it is not Pajek. Check it, or set graph.format.")
        sources, targets, directed = np.array(self._edges, np.int64).reshape(-1, 3).T
        weights = {"weight": self._weights} if any(self._weights) else {}
        labels = [self._labels.get(i) for i in range(self._nodes)] if self._labels else None
        return EdgeRecords(range(1, self._nodes + 1), sources, targets, directed.astype(bool), weights, labels)
