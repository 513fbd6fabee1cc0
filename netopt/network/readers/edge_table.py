"""Tables with a header and a row for each edge, as pandas, Gephi, PyPSA and pandapower write them."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from netopt.errors import choose_from, counted, quoted
from netopt.inputs.cells import is_number
from netopt.inputs.files import InputFile
from netopt.inputs.settings import SettingError, plain_name
from netopt.inputs.splitting import split_large
from netopt.inputs.tables import Header, Table, find_header, first_lines, read_rows, split_line, start_below
from netopt.network.graph import EdgeRecords
from netopt.network.readers.node_names import edge_records, nodes_named_by, records_from_names
from netopt.network.readers.plain_text import PlainText

_ENDS = ("source", "target")
_OTHER_ENDS = (("from", "to"), ("src", "dst"), ("node1", "node2"), ("node_1", "node_2"))
_ALIASES = {alias: end for pair in _OTHER_ENDS for alias, end in zip(pair, _ENDS, strict=True)}
#: The columns of a line's two buses in PyPSA, pandapower and MATPOWER, and of whether the line is in service.
_BUSES = (("bus0", "bus1"), ("from_bus", "to_bus"), ("hv_bus", "lv_bus"), ("fbus", "tbus"), ("f_bus", "t_bus"))
_IN_SERVICE = ("in_service", "active", "status", "br_status")


class _EdgeColumns(NamedTuple):
    """A table's header, and the columns in it that hold the edges' ends."""

    header: Header
    aliases: Mapping[str, str]  # the name that each other heading stands for
    ends: tuple[str, str]  # the names of the two columns


def read(path: InputFile, text: str, source: str, target: str) -> EdgeRecords:
    """Return the edges between two columns that the user has named."""
    ends = plain_name(source), plain_name(target)
    if ends[0] == ends[1]:
        raise SettingError("graph.source and graph.target are the same column. Name two.", "graph.target")
    top = first_lines(text)
    first = _first_header(PlainText(path, top))
    # Any row of numbers could pass for a header of numbers, so that has to be the first.
    header = first if is_number(source) and is_number(target) else find_header(top, ends, {})
    if header and set(ends) <= set(header.names({})):
        return _records(path, text, _EdgeColumns(header, {}, ends))
    headings = list(filter(None, first.headings)) if first else []
    has_source = ends[0] in map(plain_name, headings)
    key = "graph.target" if has_source else "graph.source"
    name = target if has_source else source
    raise SettingError(f"{key} is {quoted(name)}, which is no column of {path}. {choose_from(name, headings)}", key)


def read_if_known(path: InputFile, text: str) -> EdgeRecords | None:
    """Return the edges if a header has columns that are known to hold their ends, such as source and target."""
    top = first_lines(text)
    # A comment may well say "from" and "to", and is still no header.
    top = re.sub(r"\A(?:[ \t]*(?:[#%].*)?\n)+", lambda comments: "\n" * comments[0].count("\n"), top)
    if header := find_header(top, _ENDS, _ALIASES):
        pairs = (pair for pair in (_ENDS, *_OTHER_ENDS) if set(pair) <= set(header.names({})))
        ends = next(pairs, None)
        found = _EdgeColumns(header, {}, ends) if ends else _EdgeColumns(header, _ALIASES, _ENDS)
        if _joins_numbered_names(text, found) or _is_an_edge(path, text, found):
            return None
        return _with_note_on_header(path, found, _records(path, text, found))
    for buses in _BUSES:
        header = find_header(top, buses, {})
        if header is None:
            continue
        found = _EdgeColumns(header, {}, buses)
        if not _joins_numbered_names(text, found):
            return _in_service(path, _records(path, text, found))
    return None


def has_unnamed_columns(plain: PlainText) -> bool:
    """Return whether the first line is surely the header that pandas gives unnamed columns, and no edge from 0 to 1.

    It is if an index comes first, or if the names below it are words.
    """
    if len(plain.top_rows) < 2 or plain.delimiter == " ":
        return False
    first, *others = plain.top_rows
    if first[:3] == ["", "0", "1"]:
        return True
    counts_up = len(first) > 1 and first == list(map(str, range(len(first))))
    return counts_up and not any(is_number(cell) for row in others for cell in row[:2])


def _first_header(plain: PlainText) -> Header | None:
    """Return the first line that holds anything, taken as a header."""
    if not plain.top:
        return None
    line, _ = plain.top[0]
    return Header(line, plain.delimiter, split_line(plain.text.split("\n")[line - 1], plain.delimiter))


def _table(path: InputFile, text: str, found: _EdgeColumns) -> Table:
    return read_rows(path, text, *found.header, found.aliases)


def _is_an_edge(path: InputFile, text: str, found: _EdgeColumns) -> bool:
    """Return whether edges stand above the header, which is then an edge between nodes with the columns' names."""
    header = found.header
    above = [split_line(line, header.delimiter) for line in first_lines(text).split("\n")[: header.line - 1]]
    width = sum(map(bool, header.headings))
    edges = [row for row in above if len(row) == width and all(row) and not row[0].startswith(("#", "%"))]
    if not edges:
        return False
    table = _table(path, text, found)
    nodes = {*found.ends, *table.columns[found.ends[0]], *table.columns[found.ends[1]]}
    return any(name in nodes for row in edges for name in row[:2])


def _joins_numbered_names(text: str, found: _EdgeColumns) -> bool:
    """Return whether the header is one of the edges between nodes that are themselves called bus0, node1 and so on."""
    names = itertools.takewhile(lambda name: not name.startswith(("#", "%", "{")), found.header.names({}))
    words = [name for name in names if name[:1].isalpha()]
    if len(words) != 2 or not all(end[-1].isdigit() for end in found.ends):
        return False
    header_line = first_lines(text).split("\n")[found.header.line - 1]
    other_lines = re.sub(f"^{re.escape(header_line)}$", "", text, flags=re.MULTILINE).lower()
    return any(end in other_lines for end in found.ends)


def _with_note_on_header(path: InputFile, found: _EdgeColumns, records: EdgeRecords) -> EdgeRecords:
    """Add a note if the header may be an edge, since it has two cells, and one of them is a node's name."""
    headings = list(filter(None, found.header.headings))
    if len(headings) != 2 or not any(heading in records.names for heading in headings):
        return records
    note = f"{path}: line {found.header.line} is taken for the header. If it is an edge, move it to the end."
    return replace(records, notes=(*records.notes, note))


def _records(path: InputFile, text: str, found: _EdgeColumns) -> EdgeRecords:
    """Return the edges below the header. The other columns become their attributes."""
    if records := _large_records(path, text, found):
        return records
    table = _table(path, text, found)
    others = {name: texts for name, texts in table.columns.items() if name not in found.ends}
    return records_from_names(path, table.names(found.ends[0]), table.names(found.ends[1]), others)


def _large_records(path: InputFile, text: str, found: _EdgeColumns) -> EdgeRecords | None:
    """Return what `_records` does, if the table is large and regular enough to be split at once, or else None."""
    names = found.header.names(found.aliases)
    end_columns = [names.index(end) for end in found.ends]
    if len(set(names)) < len(names):
        return None
    cells = split_large(text, start_below(text, found.header), found.header.delimiter, end_columns)
    if cells is None or cells.keys.shape[1] != len(names):
        return None
    ends = cells.keys[:, end_columns]
    if cells.words and (not ends.all() or found.header.headings[end_columns[0]] in cells.words):
        return None  # an empty cell, or a copy of the header
    words = np.array(cells.words, object) if cells.words else None
    others: dict[str, Any] = {}
    for column, name in enumerate(names):
        if name and column not in end_columns:
            keys = cells.keys[:, column]
            others[name] = keys.astype(np.float64) if words is None else words[keys]
    return edge_records(nodes_named_by(path, ends, cells.words), others)


def _in_service(path: InputFile, records: EdgeRecords) -> EdgeRecords:
    """Leave out the lines that a column marks as out of service."""
    column = next((name for name in _IN_SERVICE if name in records.attributes), None)
    marks = records.attributes[column] if column else ()
    is_out = np.array([str(mark).lower() in ("false", "0", "0.0") for mark in marks], bool)
    if not is_out.any():
        return records
    kept = ~is_out
    note = f"{path}: left out {counted(int(is_out.sum()), 'line')} that the column {column} marks as out of service."
    return replace(
        records,
        sources=records.sources[kept],
        targets=records.targets[kept],
        directed=records.directed[kept],
        attributes={name: np.array(values, object)[kept].tolist() for name, values in records.attributes.items()},
        notes=(*records.notes, note),
    )
