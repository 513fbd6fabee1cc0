"""Edge lists that begin with counts: that of the nodes, and perhaps that of the edges."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netopt.errors import InputError
from netopt.inputs.cells import is_whole
from netopt.inputs.files import fault_at
from netopt.network.graph import EdgeRecords
from netopt.network.readers import edge_list
from netopt.network.readers.collect import check_size
from netopt.network.readers.plain_text import Fit, PlainText


class _Counts(NamedTuple):
    """The numbers of nodes and of edges that a file announces."""

    rows: int  # the number of rows that the counts take up
    nodes: int
    edges: int | None


def read(plain: PlainText) -> EdgeRecords:
    """Return the graph. Nodes that no edge names are added, if the others are numbered from 0 or from 1."""
    counts = _counts(plain)
    line = plain.top[0][0] if plain.top else 1
    if counts is None:
        raise fault_at(plain.path, line, "the counts are missing. Begin with the numbers of nodes and of edges.")
    check_size(plain.path, line, counts.nodes)
    records = edge_list.read(plain, skipped=counts.rows)
    if counts.edges not in (None, len(records.sources)):
        message = f"{counts.edges:,} edges are announced, and {len(records.sources):,} follow."
        raise fault_at(plain.path, line, f"{message} Get a whole copy, or put # before the counts.")
    if len(records.names) == counts.nodes:
        return records
    first = _first_number(records, counts.nodes)
    if first is None:
        message = f"{counts.nodes:,} nodes are announced, and the edges name {len(records.names):,}."
        raise fault_at(plain.path, line, f"{message} Correct the count, or put # before it.")
    places = np.array(records.names, np.int64) - first
    names = range(first, first + counts.nodes)
    return replace(records, names=names, sources=places[records.sources], targets=places[records.targets])


def fit(plain: PlainText) -> Fit:
    """Return how well the text fits an edge list that begins with counts.

    The counts must be right. They are only likely where they may as well be an edge between two of the nodes.
    """
    counts = _counts(plain)
    if counts is None or not _may_count_the_lines(plain, counts.edges):
        return Fit.NONE
    try:
        records = edge_list.read(plain, skipped=counts.rows)
    except InputError:
        return Fit.NONE
    if counts.edges not in (None, len(records.sources)):
        return Fit.NONE
    first_line_cells = sum(map(bool, plain.top_rows[0]))
    if len(records.names) != counts.nodes:
        if _first_number(records, counts.nodes) is None:
            return Fit.NONE
        return Fit.LIKELY if first_line_cells > 1 or 2 * len(records.names) < counts.nodes else Fit.SURE
    if first_line_cells != 2 or not {counts.nodes, counts.edges} & set(records.names):
        return Fit.SURE  # as an edge, the line would be a self-loop or apart from the rest
    # A path or a ring that is written from its last node on begins with the edge "n n-1", and n-1 more follow.
    is_dense_enough = len(records.sources) >= counts.nodes
    return Fit.SURE if is_dense_enough and _first_number(records, counts.nodes) is not None else Fit.LIKELY


def _counts(plain: PlainText) -> _Counts | None:
    """Return the counts in "n", "n m", "n n m", or "n" above "m"."""
    if len(plain.top_rows) < 2:
        return None
    first, second = (list(filter(None, row)) for row in plain.top_rows[:2])
    if not (first and second and all(is_whole(cell) and int(cell) > 0 for cell in first)):
        return None
    numbers = list(map(int, first))
    if len(numbers) == 1 and len(second) == 1 and is_whole(second[0]):
        return _Counts(2, numbers[0], int(second[0]))
    if len(numbers) == 1:
        return _Counts(1, numbers[0], None)
    if len(numbers) == 2 or (len(numbers) == 3 and numbers[0] == numbers[1]):
        return _Counts(1, numbers[0], numbers[-1])
    return None


def _may_count_the_lines(plain: PlainText, edges: int | None) -> bool:
    """Return whether the file has about as many lines as `edges`. That spares a large file from being split twice."""
    return edges is None or 0 < plain.line_count - edges <= plain.top[1][0] + plain.spare_lines()


def _first_number(records: EdgeRecords, nodes: int) -> int | None:
    """Return 0 or 1, if the names are among so many numbers from that one on."""
    numbers = [name for name in records.names if isinstance(name, int)]
    if not numbers or len(numbers) < len(records.names):
        return None
    first = min(numbers[0], 1)
    return first if first >= 0 and numbers[-1] < first + nodes else None
