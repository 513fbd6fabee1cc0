"""The readers of graph files. Each turns a file's text into `EdgeRecords`.

`read_records` chooses the reader: by `graph.format`, else by a mark in the text, else by the file's ending. Plain lines
of names or numbers have no mark, and `layouts` works out what they hold.

A new format is a module with a function `read(path, text)`, its name in `Format`, and a line in `_FORMATS`.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

from netopt.errors import InputError, quoted
from netopt.inputs.files import InputFile, ending_of, read_bytes
from netopt.inputs.numpy_files import arrays_in, is_numpy
from netopt.inputs.text import text_of
from netopt.network.graph import EdgeRecords
from netopt.network.readers import (
    arrays,
    dimacs,
    edge_table,
    gml,
    graphml,
    layouts,
    matpower,
    matrix_market,
    other_formats,
    pajek,
)
from netopt.network.readers.collect import MAX_EDGES
from netopt.network.readers.plain_text import PlainText

#: The values of `graph.format`.
Format = Literal[
    "auto",
    "edge_list",
    "counted_edge_list",
    "adjacency_list",
    "adjacency_matrix",
    "metis",
    "dimacs",
    "gml",
    "graphml",
    "matrix_market",
    "pajek",
    "matpower",
]
_SEARCHED = 20_000  # the characters at the top of a file in which a format's mark is looked for


class _Format(NamedTuple):
    """A format's reader, and how its files are recognised."""

    read: Callable[[InputFile, str], EdgeRecords]  # takes the file's path and its text
    endings: tuple[str, ...] = ()  # of the names of such files
    mark: str | None = None  # a regular expression that shows the format in a file's text, whatever the ending


def _of_layout(name: str) -> Callable[[InputFile, str], EdgeRecords]:
    """Return the reader of one of the layouts of plain lines."""
    return lambda path, text: layouts.LAYOUTS[name].read(PlainText(path, text))


#: A reader for each value of `Format`. Marks and endings are tried in this order.
_FORMATS = {
    "matrix_market": _Format(matrix_market.read, (".mtx", ".mm"), r"\A\s*%+\s*MatrixMarket"),
    "graphml": _Format(graphml.read, (".graphml", ".xml"), r"\A\s*<[?!]|<graphml"),
    "gml": _Format(gml.read, (".gml",), r"^[^\S\n]*graph\s*\["),
    "pajek": _Format(pajek.read, (".paj",), r"^[^\S\n]*\*vertices\b"),
    "matpower": _Format(matpower.read, (), matpower.MARK),
    "dimacs": _Format(dimacs.read, (), dimacs.MARK),
    "adjacency_list": _Format(_of_layout("adjacency_list"), (".adjlist", ".multiline_adjlist")),
    "adjacency_matrix": _Format(_of_layout("adjacency_matrix")),
    "metis": _Format(_of_layout("metis"), (".metis",)),
    "counted_edge_list": _Format(_of_layout("counted_edge_list")),
    "edge_list": _Format(layouts.read_edge_list),
    "auto": _Format(layouts.read),
}


def read_records(
    path: InputFile,
    format: Format = "auto",
    by_label: bool = False,
    encoding: str | None = None,
    columns: tuple[str, str] | None = None,
) -> EdgeRecords:
    """Return the graph in a file.

    With `by_label`, the nodes are named by their labels instead of their ids. `columns` are those of an edge's two
    ends, in a table.
    """
    content = _content_of(path, format, encoding)
    if isinstance(content, EdgeRecords):
        if columns:
            raise InputError(f"graph.source and graph.target name columns, and {path} is no table. Remove them.")
        records = content
    elif columns:
        records = edge_table.read(path, content, *columns)
    else:
        name = _format_of(path, content) if format == "auto" else format
        records = _FORMATS[name].read(path, content)
    if len(records.sources) > MAX_EDGES:
        raise InputError(
            f"{path} has {len(records.sources):,} edges, and the limit is {MAX_EDGES:,}. Use a part of it."
        )
    return replace(records, names=_labels(path, records)) if by_label else records


def _content_of(path: InputFile, format: Format, encoding: str | None) -> str | EdgeRecords:
    """Return the text of a file, or the graph in a binary one."""
    data = read_bytes(path)
    if is_numpy(data):
        return arrays.read(path, arrays_in(path, data), format)
    if matpower.is_mat(data):
        if format == "matpower" or (format == "auto" and matpower.holds_case(path, data)):
            return matpower.read_mat(path, data)
        return arrays.read(path, matpower.matrices_in(path, data), format, first_number=1)
    text = text_of(path, data, encoding)
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Name a file that holds a graph.")
    return text


def _format_of(path: InputFile, text: str) -> str:
    """Return the format that a file's text or ending shows, or "auto" for plain lines. Refuse one that is not read."""
    top = text[:_SEARCHED]
    for name, known in _FORMATS.items():
        if known.mark and re.search(known.mark, top, re.IGNORECASE | re.MULTILINE):
            return name
    for name, known in _FORMATS.items():
        if ending_of(path) in known.endings:
            return name
    other_formats.refuse(path, top)
    return "auto"


def _labels(path: InputFile, records: EdgeRecords) -> list[str]:
    """Return the nodes' labels, or refuse them unless each node has one of its own."""
    labels = [label for label in records.labels or () if label]
    if len(labels) < len(records.names):
        raise InputError(f"graph.names is label, but not every node in {path} has one. Set graph.names to id.")
    if len(set(labels)) < len(labels):
        label, count = Counter(labels).most_common(1)[0]
        raise InputError(
            f"graph.names is label, but {count} nodes in {path} have the label {quoted(label)}. "
            "Make the labels distinct, or set graph.names to id."
        )
    return labels
