"""Adjacency and weight matrices, with names or without. An entry (i, j) that is not zero is an edge from i to j."""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, quoted
from netopt.inputs import cells
from netopt.inputs.files import fault_at
from netopt.network.graph import EdgeRecords
from netopt.network.readers import cross_table
from netopt.network.readers.node_names import nodes_named_by
from netopt.network.readers.plain_text import Fit, PlainText, Rows

_WIDEST_EDGE_LIST = 4  # in the usual ones: two names, a weight and a time
_MOST_TITLE_ROWS = 10
_SPARE_CELLS = 10**6  # so many empty cells may always be added, to make short rows as long as the others
#: The numbers that words among the entries stand for.
_WORDS = {"true": "1", **dict.fromkeys(("", "false", "nan", "na", "inf", "infinity", "∞", "-"), "0")}


class _Square(NamedTuple):
    """One way to take some rows for a matrix."""

    entries: Array  # the keys of the cells
    names: Array | None  # the keys of the nodes' names, if they have any
    lines: Sequence[int]  # the line of each row
    named_twice: bool = False  # the names stand both above the columns and beside the rows
    unmatched: str | None = None  # the name of a row that no column has


def read(plain: PlainText) -> EdgeRecords:
    """Return the graph in a matrix. Nodes without names are numbered from 0."""
    if cross_table.fits(plain):
        return cross_table.read(plain)
    rows = plain.rows()
    squares = list(_squares(rows))
    if not squares:
        raise _not_square(plain, rows)
    square = max(squares, key=lambda square: _fit_of(plain, square))
    if square.unmatched is not None:
        message = f"the matrix has a row {quoted(square.unmatched)}, and no such column. Name rows and columns alike."
        raise InputError(f"{plain.path}: {message}")
    entries = _numbers(plain, square)
    if square.names is None:
        return records_of_matrix(entries, range(len(entries)))
    nodes = nodes_named_by(plain.path, square.names, rows.words)
    if len(nodes.names) < len(entries):
        raise fault_at(plain.path, square.lines[0], "two nodes of the matrix have the same name. Rename one.")
    order = np.argsort(nodes.positions)
    return records_of_matrix(entries[np.ix_(order, order)], nodes.names)


def fit(plain: PlainText) -> Fit:
    """Return how well the text fits an adjacency matrix."""
    if plain.names_before_dictionary:
        return Fit.NONE
    if cross_table.fits(plain):
        return Fit.SURE
    return max((_fit_of(plain, square) for square in _squares(plain.rows())), default=Fit.NONE)


def records_of_matrix(matrix: Any, names: Sequence[Hashable]) -> EdgeRecords:
    """Return the records of a dense or sparse matrix: one for each edge if it is symmetric, else one for each arc."""
    from scipy.sparse import csr_array, triu

    matrix = csr_array(matrix.astype(np.float64))
    matrix.data[~np.isfinite(matrix.data)] = 0
    matrix.eliminate_zeros()
    is_symmetric = (matrix != matrix.T).nnz == 0
    entries = triu(matrix, format="coo") if is_symmetric else matrix.tocoo()
    directed = np.full(entries.nnz, not is_symmetric)
    return EdgeRecords(names, entries.row, entries.col, directed, {"weight": entries.data})


def fit_of_entries(matrix: Array) -> Fit:
    """Return how surely a square of numbers is a matrix. A small one may as well be a few edges with weights."""
    present = matrix != 0
    is_symmetric = np.array_equal(matrix, matrix.T)
    has_no_loops = not present.diagonal().any()
    are_ends_whole = not (matrix[:, :2] % 1).any()
    if len(matrix) == 2:
        is_an_edge_too = matrix.tolist() == [[0, 1], [1, 0]]
        has_odd_names = not are_ends_whole or (matrix < 0).any()
        return Fit.LIKELY if (has_no_loops and not is_an_edge_too) or has_odd_names else Fit.NONE
    has_equal_sums = any(np.allclose(matrix.sum(axis), total) for axis in (0, 1) for total in (0, 1))
    if has_no_loops or has_equal_sums or not are_ends_whole or np.isin(matrix, (0, 1)).all():
        return Fit.SURE
    if len(matrix) > _WIDEST_EDGE_LIST:
        has_symmetric_zeros = np.array_equal(present, present.T) and np.triu(~present, 1).any()
        return Fit.SURE if is_symmetric or has_symmetric_zeros else Fit.LIKELY
    return Fit.LIKELY if is_symmetric else Fit.NONE


def _fit_of(plain: PlainText, square: _Square) -> Fit:
    """Return how well one way of taking the rows fits an adjacency matrix."""
    rows = plain.rows()
    size = len(square.entries)
    if square.unmatched is not None:
        are_entries = rows.are_numbers(square.entries) | ~rows.are_filled(square.entries)
        return Fit.UNLESS_EDGES if size > _WIDEST_EDGE_LIST and are_entries.all() else Fit.NONE
    if square.named_twice:
        assert square.names is not None
        are_default_names = rows.texts(square.names) == list(map(str, range(size)))
        if size > _WIDEST_EDGE_LIST or not are_default_names:
            return Fit.SURE
    with contextlib.suppress(InputError):
        matrix = _numbers(plain, square)
        if square.names is None:
            return fit_of_entries(matrix)
        return _fit_beside_names(matrix, square.named_twice)
    return Fit.NONE


def _fit_beside_names(matrix: Array, named_twice: bool) -> Fit:
    """Return the fit of a square that leaves over a row or a column. Many small edge lists do, so this asks more."""
    present = matrix != 0
    has_no_loops = not present.diagonal().any()
    has_symmetric_zeros = np.array_equal(present, present.T)
    if len(matrix) > _WIDEST_EDGE_LIST:
        return fit_of_entries(matrix) if has_no_loops or has_symmetric_zeros or named_twice else Fit.NONE
    if not has_symmetric_zeros or not present.any():
        return Fit.LIKELY if has_no_loops else Fit.NONE
    if len(matrix) == 2:
        if not has_no_loops:
            return Fit.NONE
        return Fit.SURE if named_twice else Fit.LIKELY
    fit = fit_of_entries(matrix)
    return fit if has_no_loops or np.array_equal(matrix, matrix.T) else min(fit, Fit.LIKELY)


def _squares(rows: Rows) -> Iterator[_Square]:
    """Yield each way in which the rows, below any title, make a square with or without names."""
    is_too_ragged = len(rows) * rows.widest > 4 * len(rows.keys) + _SPARE_CELLS  # padding it would waste the memory
    if is_too_ragged or not 2 <= len(rows) <= rows.widest + _MOST_TITLE_ROWS:
        return
    title = _title_rows(rows)
    table = rows.columns(0, rows.widest)[title:]
    widths = rows.widths[title:]
    lines = rows.lines[title:]
    if len(table) < 2:
        return
    used = np.flatnonzero(rows.are_filled(table).any(axis=0))
    if not len(used):
        return
    table = table[:, used[0] : used[-1] + 1]
    height, width = table.shape
    has_equal_rows = len(set(widths[1:].tolist())) == 1
    lacks_corner = has_equal_rows and widths[0] == widths[1] - 1  # as R writes it
    has_empty_corner = not rows.are_filled(table[0, :1]).any()
    is_rectangular = has_equal_rows and widths[0] == widths[1]
    has_corner = has_empty_corner or (is_rectangular and not rows.are_numbers(table[0, :1]).any())

    def are_names(keys: Array) -> bool:
        return len(keys) > 1 and bool(rows.are_filled(keys).all()) and len(np.unique(keys)) == len(keys)

    if height == width and (lacks_corner or has_corner) and are_names(table[1:, 0]):
        above = table[0, :-1] if lacks_corner else table[0, 1:]
        yield _named_twice(rows, table[1:], above, lines[1:])
    if not is_rectangular:
        return
    if height == width:
        yield _Square(table, None, lines)
    if height == width + 1 and are_names(table[0]):
        yield _Square(table[1:], table[0], lines[1:])
    if width == height + 1 and are_names(table[:, 0]):
        yield _Square(table[:, 1:], table[:, 0], lines)


def _named_twice(rows: Rows, table: Array, above: Array, lines: Sequence[int]) -> _Square:
    """Return the square of rows that begin with their names, with the columns put in the same order."""
    row_names = rows.texts(table[:, 0])
    column_names = rows.texts(above)
    if set(row_names) != set(column_names):
        row_names = [cells.spelling_free(name).casefold() for name in row_names]
        column_names = [cells.spelling_free(name).casefold() for name in column_names]
    column_of = cells.by_name(column_names)
    for name, key in zip(row_names, table[:, :1], strict=True):
        if name not in column_of or len(column_of) < len(row_names):
            return _Square(table[:, 1:], table[:, 0], lines, unmatched=rows.texts(key)[0])
    order = [column_of[name] for name in row_names]
    return _Square(table[:, 1:][:, order], table[:, 0], lines, named_twice=True)


def _title_rows(rows: Rows) -> int:
    """Return the number of rows at the top that hold words, and too few cells to name the columns."""
    top = rows.columns(0, rows.widest)[:_MOST_TITLE_ROWS]
    filled = rows.are_filled(top)
    has_words = (filled & ~rows.are_numbers(top)).any(axis=1)
    is_short = filled.sum(axis=1) < max(rows.widths[-1] - 1, 2)
    return int(np.append(has_words & is_short, False).argmin())


def _numbers(plain: PlainText, square: _Square) -> Array:
    """Return the entries. An empty cell, False, NaN and infinity are no edge."""
    rows = plain.rows()
    if rows.words is None:
        return square.entries.astype(np.float64)
    distinct, places = np.unique(square.entries, return_inverse=True)
    places = places.reshape(square.entries.shape)

    def fault(word: int, message: str) -> InputError:
        row, column = np.argwhere(places == word)[0].tolist()
        return fault_at(plain.path, square.lines[row], f"entry {column + 1} of the matrix's row {message}")

    texts = [_WORDS.get(text.lower(), text) for text in rows.texts(distinct)]
    return cells.numbers(texts, (), plain.delimiter, fault)[places]


def _not_square(plain: PlainText, rows: Rows) -> InputError:
    """Return the error for rows that make no square."""
    remedy = "Give a row and a column for each node, with their names or without."
    usual = int(np.bincount(rows.widths, minlength=1).argmax())
    is_odd = rows.widths[1:] != usual
    if is_odd.any():
        row = int(is_odd.argmax()) + 1
        message = f"this row has {rows.widths[row]:,} cells, and most have {usual:,}. {remedy}"
        return fault_at(plain.path, rows.lines[row], message)
    return InputError(f"{plain.path} has {len(rows):,} rows of {usual:,} cells, and is no square matrix. {remedy}")
