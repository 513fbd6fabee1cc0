"""Edge lists: plain text with two names a line, or a table with the columns source and target."""

import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netopt.errors import quoted
from netopt.inputs.cells import spelling_free, whole_numbers
from netopt.inputs.files import InputFile, ending_of, fault_at
from netopt.inputs.tables import Table, find_table, split_line
from netopt.network.graph import EdgeRecords

_ALIASES = {
    **dict.fromkeys(("from", "src", "node1", "node_1"), "source"),
    **dict.fromkeys(("to", "dst", "node2", "node_2"), "target"),
}
_COMMENT = re.compile(r"(^|\s)(#|%|//).*")
_ARROW = re.compile(r"^(\S+)\s+<?[-=]{1,2}>?\s+")
_NUMBER = re.compile(r"[+-]?[0-9.,]+([eE][+-]?[0-9]+)?")
_MISSING = re.compile(r"nan?|n/a|null|none|inf|[-?]|#(n/a|[a-z/0]+[!?])", re.IGNORECASE)
_HEADER = "Put the header source,target above the edges, or # before a line that is no edge."


def read(path: InputFile, text: str) -> EdgeRecords:
    table = find_table(path, _without_comments(text), ("source", "target"), _ALIASES)
    if table is None or _has_edges_above(table):
        return records_from_names(path, *_read_plain(path, text))
    others = {name: texts for name, texts in table.columns.items() if name not in ("source", "target")}
    return records_from_names(path, table.names("source"), table.names("target"), others)


def _has_edges_above(table: Table) -> bool:
    """Then the header is itself an edge, between nodes that are called source and target."""
    edges = [row for row in table.title if len(row) == len(table.columns) and all(row)]
    nodes = {"source", "target", *table.columns["source"], *table.columns["target"]}
    return any(name in nodes for row in edges for name in row[:2])


def _without_comments(text: str) -> str:
    """A comment may well say "from" and "to", and is still no header."""
    return re.sub(r"\A(?:[ \t]*(?:[#%].*)?\n)+", lambda top: "\n" * top[0].count("\n"), text)


def _read_plain(path: InputFile, text: str) -> tuple[list[str], list[str], Mapping[str, Sequence[Any]]]:
    stripped = ((number, _COMMENT.sub("", line).strip()) for number, line in enumerate(text.split("\n"), 1))
    lines = [(number, _ARROW.sub(r"\1 ", line)) for number, line in stripped if line.strip(",; \t")]
    delimiter = _delimiter([line.partition("{")[0] for _, line in lines])
    rows = []
    for number, line in lines:
        row = line.split() if delimiter == " " and '"' not in line else split_line(line, delimiter)
        if len(row) < 2 or not all(row[:2]):
            message = f"{quoted(line)} is not an edge. Write two node names a line, and # before a comment."
            raise fault_at(path, number, message)
        if len(row) > 2 and row[2] and not _NUMBER.fullmatch(row[2]) and not row[2].startswith("{"):
            message = f"{quoted(line)} has more than two names. Put quotes around a name with spaces. {_HEADER}"
            raise fault_at(path, number, message)
        rows.append(row)
    _refuse_other_layouts(path, rows, [number for number, _ in lines])
    if len(rows) > 1 and _is_header(rows, path):
        raise fault_at(path, lines[0][0], f"{quoted(lines[0][1])} may be a header or an edge. {_HEADER}")
    weights = [row[2] if len(row) > 2 and _NUMBER.fullmatch(row[2]) else None for row in rows]
    return [row[0] for row in rows], [row[1] for row in rows], {"weight": weights} if any(weights) else {}


def _refuse_other_layouts(path: InputFile, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> None:
    """An adjacency matrix or list would otherwise read as edges with weights."""
    widths = [len(list(itertools.takewhile(lambda cell: cell and cell[0] != "{", row))) for row in rows]
    square = len(rows) > 2 and set(widths) == {len(rows)}
    if square and (len(rows) > 4 or all(_is_zero(row[k]) for k, row in enumerate(rows))):
        message = "the file looks like an adjacency matrix. Write one edge a line, or save it as Matrix Market."
        raise fault_at(path, lines[0], message)
    if max(widths, default=0) > 3 and len(set(widths)) > 1:
        message = f"{max(widths)} names stand in a line, as in an adjacency list. Write one edge a line."
        raise fault_at(path, lines[widths.index(max(widths))], message)


def _is_zero(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None and not cell.strip("0.,e+")


def _delimiter(lines: Sequence[str]) -> str:
    """Commas in every line may be decimal ones, or in names, so the other delimiters come first."""
    for delimiter in "\t;|":
        if all(delimiter in line for line in lines):
            return " " if all(re.match(r"\d+ +\d+\t", line) for line in lines) else delimiter
    spaced = all(re.match(r"[^\s,]+\s+[^\s,]+(\s|$)", line) for line in lines)
    return "," if not spaced and 2 * sum("," in line for line in lines) > len(lines) else " "


def _is_header(rows: Sequence[Sequence[str]], path: InputFile) -> bool:
    """Two words that no other edge has, above numbers or in a CSV file."""
    first, rest = rows[0][:2], {name for row in rows[1:] for name in row[:2]}
    unrelated = not any(name in rest or _NUMBER.fullmatch(name) for name in first)
    return unrelated and (ending_of(path) == ".csv" or all(map(_NUMBER.fullmatch, rest)))


def records_from_names(
    path: InputFile, sources: Sequence[str], targets: Sequence[str], attributes: Mapping[str, Sequence[Any]]
) -> EdgeRecords:
    """Numbered nodes go in rising order, and others as they first occur."""
    written = list(dict.fromkeys(name for edge in zip(sources, targets, strict=True) for name in edge))
    wholes = whole_numbers(written)
    names: list[Any]
    notes: tuple[str, ...] = ()
    if len(wholes) == len(written):
        names = [wholes[text] for text in written]
        nodes = sorted(set(names))
    else:  # what no reader can see makes no new node
        names = [unicodedata.normalize("NFC", text).replace("\u00a0", " ") for text in written]
        nodes = list(dict.fromkeys(names))
        notes = _look_alikes(path, nodes) + _gaps(path, [text for text in written if text not in wholes], len(wholes))
    place = {name: i for i, name in enumerate(nodes)}
    position = {text: place[name] for text, name in zip(written, names, strict=True)}
    tails, heads = (np.array([position[text] for text in column], np.int64) for column in (sources, targets))
    return EdgeRecords(nodes, tails, heads, np.zeros(len(sources), bool), attributes, notes=notes, ordered=True)


def _gaps(path: InputFile, words: Sequence[str], numbers: int) -> tuple[str, ...]:
    """Among numbered nodes, NaN or #N/A is more likely a cell with no value."""
    if numbers and all(map(_MISSING.fullmatch, words)):
        return (f"{path}: {quoted(words[0])} is taken for a node. If it stands for a missing value, remove its rows.",)
    return ()


def _look_alikes(path: InputFile, names: Sequence[str]) -> tuple[str, ...]:
    """No list declares the nodes, so a slip in a name makes a new one."""
    first: dict[str, str] = {}
    for name in names:
        twin = first.setdefault(spelling_free(name).casefold().rstrip("."), name)
        if twin != name:
            return (f"{path}: {quoted(twin)} and {quoted(name)} are two nodes. If they are one, spell them alike.",)
    return ()
