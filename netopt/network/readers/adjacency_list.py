"""Adjacency lists: a node and its neighbours on each line. networkx's form of several lines a node is read too."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.errors import quoted
from netopt.inputs.files import fault_at
from netopt.network.graph import EdgeRecords
from netopt.network.readers.node_names import nodes_named_by
from netopt.network.readers.plain_text import Fit, PlainText, Rows, split_lines

_WITH_COLON = re.compile(r"([^\s:,;|]+)\s*:(?:\s+(.*))?")


def read(plain: PlainText) -> EdgeRecords:
    """Return the graph in an adjacency list."""
    if _is_multiline(plain):
        return _read_multiline(plain)
    rows = _rows_with_colons(plain) or _rows(plain)
    nodes = nodes_named_by(plain.path, rows.keys[rows.are_filled(rows.keys)], rows.words)
    heads, sources, targets = _arcs(rows, nodes.positions)
    if len(heads) < len(rows):
        row = int(rows.are_filled(rows.columns(0, 1)[:, 0]).argmin())
        raise fault_at(plain.path, rows.lines[row], "the first cell is empty. Begin each line with its node.")
    return records_of_arcs(nodes.names, sources, targets, {}, nodes.notes)


def fit(plain: PlainText) -> Fit:
    """Return how well the text fits an adjacency list.

    Lists repeat no node and no neighbour. They fit if every node has one, and are sure if they are symmetric.
    """
    if _is_multiline(plain) or _rows_with_colons(plain):
        return Fit.SURE
    rows = plain.rows()
    if plain.names_before_dictionary or len(rows) < 2 or (rows.widths == 2).all():  # pairs give one graph either way
        return Fit.NONE
    firsts = rows.columns(0, 1)[:, 0]
    if not (rows.are_filled(firsts).all() and _are_distinct(firsts)):
        return Fit.NONE
    names, positions = np.unique(rows.keys[rows.are_filled(rows.keys)], return_inverse=True)
    heads, sources, targets = _arcs(rows, positions)
    if (sources == targets).any() or not _are_distinct(sources * len(names) + targets):
        return Fit.NONE
    neighbours = np.bincount(sources, minlength=len(names))[heads]
    if (neighbours == 1).all() or not len(sources):
        return Fit.NONE
    if len(heads) == len(names):
        return Fit.SURE if are_symmetric(sources, targets) else Fit.UNLESS_EDGES
    return Fit.LIKELY if neighbours.max() > 1 and _are_names(rows, names, neighbours) else Fit.NONE


def are_symmetric(sources: Array, targets: Array) -> bool:
    """Return whether each arc is there in the other direction too."""
    size = np.int64(max(sources.max(initial=0), targets.max(initial=0))) + 1
    return np.array_equal(np.sort(sources * size + targets), np.sort(targets * size + sources))


def records_of_arcs(
    names: Sequence[Hashable], sources: Array, targets: Array, attributes: Mapping[str, Any], notes: tuple[str, ...]
) -> EdgeRecords:
    """Return one record for each edge if all arcs go both ways, and otherwise one for each arc."""
    both_ways = not attributes and are_symmetric(sources, targets)
    if both_ways:
        once = sources <= targets
        sources = sources[once]
        targets = targets[once]
    directed = np.zeros(len(sources), bool)
    return EdgeRecords(names, sources, targets, directed, attributes, notes=notes, ordered=not both_ways)


def _are_distinct(values: Array) -> bool:
    ordered = np.sort(values)
    return bool((ordered[1:] != ordered[:-1]).all())


def _are_names(rows: Rows, keys: Array, neighbours: Array) -> bool:
    """Return whether the cells after the second may be names rather than weights, where some node has no line."""
    texts = rows.texts(keys)
    if rows.are_numbers(keys).any() and not all(text.isdigit() for text in texts):
        return False
    is_ragged = neighbours.min() < neighbours.max()
    return bool(is_ragged or np.isin(keys, rows.columns(0, 2)).all())


def _arcs(rows: Rows, positions: Array) -> tuple[Array, Array, Array]:
    """Return each row's node, and the two ends of each arc, from the `positions` of the cells that are filled."""
    is_head = np.zeros(len(rows.keys), bool)
    starts = rows.widths.cumsum() - rows.widths
    is_head[starts[rows.widths > 0]] = True
    is_head = is_head[rows.are_filled(rows.keys)]
    heads = positions[is_head].astype(np.int64)
    if not len(heads):
        return heads, heads, heads
    sources = heads[is_head.cumsum() - 1][~is_head]
    targets = positions[~is_head].astype(np.int64)
    return heads, sources, targets


def _rows(plain: PlainText) -> Rows:
    """Return the rows. A node with no neighbours left has a line with no delimiter, even if its name has a space."""
    lines = [text for _, text in plain.top]
    delimiter = next((mark for mark in "\t;|," if any(mark in line for line in lines)), " ")
    all_numbers = all(re.fullmatch(r"[0-9\s]*", line) for line in lines)
    if delimiter == plain.delimiter or all_numbers:
        return plain.rows()
    return Rows.of(split_lines((text for _, text in plain.lines), delimiter), [number for number, _ in plain.lines])


def _rows_with_colons(plain: PlainText) -> Rows | None:
    """Return the rows if every line has the form "a: b c" or "a: [b, c]"."""
    if not plain.top or not all(_WITH_COLON.fullmatch(text) for _, text in plain.top):
        return None
    if any(len(row) > 1 and row[1].endswith(":") for row in plain.top_rows):  # the colons belong to the names
        return None
    rows = []
    for number, text in plain.lines:
        parts = _WITH_COLON.fullmatch(text)
        if not parts:
            raise fault_at(
                plain.path, number, f"{quoted(text)} has no colon after its node, as other lines do. Add it."
            )
        neighbours = (parts[2] or "").strip("[] ")
        delimiter = "," if "," in neighbours else " "
        rows.append([parts[1], *split_lines([neighbours], delimiter)[0]])
    return Rows.of(rows, [number for number, _ in plain.lines])


def _is_multiline(plain: PlainText) -> bool:
    """Return whether a dictionary of attributes follows a single name, below a line of a node and its degree."""
    return len(plain.top_rows) > 1 and plain.top_rows[0][-1].isdigit() and plain.names_before_dictionary == 1


def _read_multiline(plain: PlainText) -> EdgeRecords:
    """Return the graph in networkx's multiline form.

    Each node has a line with its name and degree, and then a line for each neighbour, perhaps with a weight.
    """
    rows = _rows(plain)
    firsts, seconds = rows.columns(0, 2).T
    second_texts = rows.texts(seconds)
    head_rows = np.empty(len(rows), np.int64)  # for each row, the row of the node whose list it is in
    row = 0
    while row < len(rows):
        degree = second_texts[row]
        if rows.widths[row] != 2 or not re.fullmatch("[0-9]{1,9}", degree) or row + int(degree) >= len(rows):
            message = "a node and the number of the lines of its neighbours should stand here. Get a whole copy."
            raise fault_at(plain.path, rows.lines[row], message)
        head_rows[row : row + int(degree) + 1] = row
        row += int(degree) + 1
    nodes = nodes_named_by(plain.path, firsts, rows.words)
    arcs = np.flatnonzero(head_rows != np.arange(len(rows)))
    weights = [second_texts[row] or None for row in arcs.tolist()]
    attributes = {"weight": weights} if any(weights) else {}
    return records_of_arcs(
        nodes.names, nodes.positions[head_rows[arcs]], nodes.positions[arcs], attributes, nodes.notes
    )
