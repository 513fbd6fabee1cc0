"""Matrices whose rows and columns name different nodes, as `pandas.crosstab(sources, targets)` writes them."""

from dataclasses import replace

import numpy as np

from netopt.errors import quoted
from netopt.inputs.cells import spelling_free
from netopt.network.graph import EdgeRecords
from netopt.network.readers.node_names import edge_records, nodes_named_by
from netopt.network.readers.plain_text import NUMBER, PlainText


def fits(plain: PlainText) -> bool:
    """Return whether the text is a cross table.

    It is if a word stands in the corner, counts fill the table, and some but not all names are on both sides.
    """
    top = plain.top_rows
    if len(top) < 3 or len(top[0]) < 3 or not top[0][0] or NUMBER.fullmatch(top[0][0]):
        return False
    if not all(len(row) == len(top[0]) and all(map(str.isdecimal, row[1:])) for row in top[1:]):
        return False
    rows = plain.rows()
    if rows.widths.min() < rows.widest:
        return False
    table = rows.columns(0, rows.widest)
    counts = rows.texts(np.unique(table[1:, 1:]))
    sources = {spelling_free(name).casefold() for name in rows.texts(table[1:, 0])}
    targets = {spelling_free(name).casefold() for name in rows.texts(table[0, 1:])}
    are_distinct = (len(sources), len(targets)) == table[1:, 1:].shape and "" not in sources | targets
    are_counts = "0" in counts and all(map(str.isdecimal, counts))
    return are_distinct and are_counts and sources != targets and bool(sources & targets)


def read(plain: PlainText) -> EdgeRecords:
    """Return an edge for each count above 0, from the row's node to the column's."""
    rows = plain.rows()
    table = rows.columns(0, rows.widest)
    distinct, places = np.unique(table[1:, 1:], return_inverse=True)
    counts = np.array(rows.texts(distinct), float)[places].reshape(len(table) - 1, -1)
    sources, targets = np.nonzero(counts)
    ends = np.column_stack([table[1:, 0][sources], table[0, 1:][targets]])
    records = edge_records(nodes_named_by(plain.path, ends, rows.words), {"weight": counts[sources, targets]})
    on_one_side = rows.texts(np.setxor1d(table[1:, 0], table[0, 1:]))
    note = f"{plain.path}: {quoted(on_one_side[0])} has a row or a column, and not both. Each name is taken for a node."
    return replace(records, notes=(note, *records.notes))
