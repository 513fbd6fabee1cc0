"""Edge lists: two names a line, and then perhaps a weight and further columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, quoted
from netopt.inputs.cells import is_number, whole_numbers
from netopt.inputs.files import ending_of, fault_at
from netopt.network.graph import EdgeRecords
from netopt.network.readers.node_names import edge_records, nodes_named_by
from netopt.network.readers.plain_text import PlainText, Rows

_USUAL_WIDTH = 4  # two names, a weight and a time
_HEADER_REMEDY = (
    "Put # before a line that is no edge. In a table, name the two columns by graph.source and graph.target."
)


def read(plain: PlainText, skipped: int = 0) -> EdgeRecords:
    """Return the edges in the rows after the first `skipped`, whatever their further columns hold."""
    rows = plain.rows(skipped)
    ends = rows.columns(0, 2)
    incomplete = ~(rows.are_filled(ends[:, 0]) & rows.are_filled(ends[:, 1]))
    if incomplete.any():
        remedy = _HEADER_REMEDY if incomplete[0] else "Put # before a comment."
        raise _fault(plain, rows, incomplete, f"is not an edge. Write two node names a line. {remedy}")
    if _has_header(plain, rows):
        raise _fault(plain, rows, np.ones(1, bool), f"may be a header or an edge. {_HEADER_REMEDY}")
    return edge_records(nodes_named_by(plain.path, ends, rows.words), _attributes(rows))


def read_undeclared(plain: PlainText) -> EdgeRecords:
    """Return the edges of a file that nothing declares to be an edge list, with notes on what is in doubt."""
    rows = plain.rows()
    _refuse_other_layouts(plain, rows)
    notes = _notes_on_words(plain, rows) if rows.widest > 2 else []
    records = read(plain)
    notes += _notes_on_columns(plain, rows) + _notes_on_first_line(plain, rows) + _notes_on_header(plain, rows)
    return replace(records, notes=(*records.notes, *notes))


def _fault(plain: PlainText, rows: Rows, faulty: Array, message: str) -> InputError:
    """Return an error that quotes the first row that is `faulty`."""
    line = rows.lines[int(faulty.argmax())]
    return fault_at(plain.path, line, f"{quoted(plain.content_of(line))} {message}")


def _attributes(rows: Rows) -> dict[str, Any]:
    """Return the third column: its numbers as `weight`, and its words as `label`."""
    if rows.widest < 3:
        return {}
    third = rows.columns(2, 3)[:, 0]
    if rows.words is None:
        return {"weight": third.astype(np.float64)}
    cells = np.array(rows.words, object)[third]
    are_numbers = rows.are_numbers(third)
    kinds = {"weight": are_numbers, "label": rows.are_filled(third) & ~are_numbers}
    return {name: np.where(given, cells, np.array(None)) for name, given in kinds.items() if given.any()}


def _has_header(plain: PlainText, rows: Rows) -> bool:
    """Return whether the first row has two words that no other edge has, above numbers or in a CSV file."""
    if not _begins_with_other_words(rows):
        return False
    return ending_of(plain.path) == ".csv" or bool(rows.are_numbers(rows.columns(0, 2)[1:]).all())


def _begins_with_other_words(rows: Rows) -> bool:
    """Return whether the first row has two words that no other edge has."""
    ends = rows.columns(0, 2)
    return len(rows) > 1 and not rows.are_numbers(ends[0]).any() and not np.isin(ends[1:], ends[0]).any()


def _notes_on_header(plain: PlainText, rows: Rows) -> list[str]:
    """Return a note if the first edge may be a header."""
    if plain.names_before_dictionary or not _begins_with_other_words(rows):
        return []
    return [
        f"{plain.path}: line {rows.lines[0]} is taken for an edge, though no other edge has its names. {_HEADER_REMEDY}"
    ]


def _refuse_other_layouts(plain: PlainText, rows: Rows) -> None:
    """Refuse what would read as edges with further columns, and is more likely an adjacency matrix or list."""
    if rows.widest <= 3 or plain.names_before_dictionary:
        return
    widths = _leading_widths(rows)
    if len(rows) > _USUAL_WIDTH and (widths == len(rows)).all():
        message = "the file has as many rows as columns. Set graph.format to adjacency_matrix, or to edge_list."
        raise fault_at(plain.path, rows.lines[0], message)
    ends = [cell for row in plain.top_rows for cell in row[:2]]
    if rows.widest > _USUAL_WIDTH and all(map(is_number, ends)) and len(whole_numbers(ends)) < len(set(ends)):
        message = "the first two columns hold fractions, as a matrix would, but the file is not square."
        raise fault_at(plain.path, rows.lines[0], f"{message} Mend the matrix, or set graph.format to edge_list.")
    if widths.min() < widths.max() > 3 and widths.min() > 0:
        message = f"{widths.max()} names stand in a line, as in an adjacency list, and {widths.min()} in another."
        remedy = f"Set graph.format to adjacency_list, or to edge_list. {_HEADER_REMEDY}"
        raise fault_at(plain.path, rows.lines[int(widths.argmax())], f"{message} {remedy}")


def _leading_widths(rows: Rows) -> Array:
    """Return the number of each row's cells before its first empty one."""
    widths = np.array(rows.widths)
    empty = np.flatnonzero(~rows.are_filled(rows.keys))
    starts = widths.cumsum() - widths
    rows_of_empty = np.searchsorted(starts, empty, side="right") - 1
    np.minimum.at(widths, rows_of_empty, empty - starts[rows_of_empty])
    return widths


def _notes_on_words(plain: PlainText, rows: Rows) -> list[str]:
    """Return a note if the third column holds words, or refuse them.

    They are attributes if every edge has one, and none is a node's name.
    """
    ends = rows.columns(0, 2)
    third = rows.columns(2, 3)[:, 0]
    are_words = rows.are_filled(third) & ~rows.are_numbers(third)
    if not are_words.any():
        return []
    edges = np.unique(ends, axis=0)
    # If no two edges share a node, the first two cells may be one name, such as New York.
    share_nodes = len(np.unique(edges)) < edges.size
    if not (are_words.all() and share_nodes and rows.widths.min() == rows.widest) or np.isin(third, ends).any():
        remedy = "Put quotes around a name with spaces, or set graph.format to edge_list or adjacency_list."
        raise _fault(plain, rows, are_words, f"has more than two names. {remedy} {_HEADER_REMEDY}")
    return [
        f"{plain.path}: words such as {quoted(rows.texts(third[:1])[0])} in the third column are taken for labels of "
        "the edges. If they are neighbours, set graph.format to adjacency_list."
    ]


def _notes_on_columns(plain: PlainText, rows: Rows) -> list[str]:
    """Return a note if the first two columns may not be the edges' ends."""
    if rows.widest < 3 or plain.names_before_dictionary:
        return []
    remedy = "put a header above the columns that calls the edges' two ends source and target"
    if _begins_with_index(plain):
        return [f"{plain.path}: the first column counts the rows. If it is an index and no node, {remedy}."]
    width = max(sum(map(bool, row)) for row in plain.top_rows)
    is_whole = all(cell.isdigit() for row in plain.top_rows for cell in row)
    if width > _USUAL_WIDTH or (len(rows) == 2 and is_whole):
        return [
            f"{plain.path}: the first two of {width:,} columns are taken for an edge's ends. If each column is "
            f"an edge, transpose the table. If other columns hold the ends, {remedy}."
        ]
    return []


def _begins_with_index(plain: PlainText) -> bool:
    """Return whether the first cells count from 0, as pandas writes them, and the next two may be an edge's ends."""
    top = [row for row in plain.top_rows if len(row) > 2]
    fewest_rows = 3 if plain.delimiter == " " else 1
    if len(top) < fewest_rows or any(row[0] != str(place) for place, row in enumerate(top)):
        return False
    if any("." in row[2].removesuffix(".0") or row[1] == row[2] for row in top):
        return False
    is_path_of_equal_weights = all(row[1:3] == [str(place + 1), top[0][2]] for place, row in enumerate(top[:-1]))
    return not is_path_of_equal_weights or len(top) <= 2


def _notes_on_first_line(plain: PlainText, rows: Rows) -> list[str]:
    """Return a note if the first line may be the header 0, 1, … that pandas gives unnamed columns.

    As an edge, that line matters unless the edge occurs again.
    """
    first = plain.top_rows[0] if plain.top_rows else []
    counts_up = first == list(map(str, range(len(first))))
    if not counts_up or plain.delimiter == " " or plain.names_before_dictionary or len(rows) < 2:
        return []
    ends = np.sort(rows.columns(0, 2), axis=1)
    if (ends[1:] == ends[0]).all(axis=1).any():
        return []
    return [
        f"{plain.path}: line {rows.lines[0]} is taken for an edge between the nodes 0 and 1. If it is the header that "
        "pandas gives unnamed columns, set graph.source to 0 and graph.target to 1. If not, graph.format: edge_list "
        "says so."
    ]
