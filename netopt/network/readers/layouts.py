"""Choosing the layout of a file of plain lines, where neither its ending nor graph.format says which it has.

A strict signature decides. Otherwise the file is an edge list, and a note names any other layout that is likely.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from netopt.errors import InputError
from netopt.inputs.files import InputFile, ending_of
from netopt.network.graph import EdgeRecords
from netopt.network.readers import (
    adjacency_list,
    adjacency_matrix,
    counted_edges,
    edge_list,
    edge_table,
    metis,
    other_formats,
)
from netopt.network.readers.plain_text import Fit, PlainText

_EDGE_LIST_ENDINGS = (".edgelist", ".edges", ".el", ".ncol")


class TextLayout(NamedTuple):
    """One way to write a graph as plain lines, other than the edge list."""

    title: str  # what messages call it
    fit: Callable[[PlainText], Fit]
    read: Callable[[PlainText], EdgeRecords]


#: The layouts, by the value of graph.format. Where two are sure, the earlier has the stricter signature.
LAYOUTS = {
    "metis": TextLayout("a METIS file", metis.fit, metis.read),
    "counted_edge_list": TextLayout("edges behind a line of counts", counted_edges.fit, counted_edges.read),
    "adjacency_list": TextLayout("an adjacency list", adjacency_list.fit, adjacency_list.read),
    "adjacency_matrix": TextLayout("an adjacency matrix", adjacency_matrix.fit, adjacency_matrix.read),
}


def read(path: InputFile, text: str) -> EdgeRecords:
    """Return the graph in the layout that the text shows."""
    if records := edge_table.read_if_known(path, text):
        return records
    plain = PlainText(path, text)
    other_formats.refuse_incidence_text(plain)
    fits: dict[str, Fit] = {}
    for name, layout in LAYOUTS.items():
        fits[name] = layout.fit(plain)
        ending_disagrees = ending_of(path) in _EDGE_LIST_ENDINGS and name != "counted_edge_list"
        if fits[name] == Fit.SURE and not ending_disagrees:
            return _read_as(name, plain)
    likely = [name for name in LAYOUTS if fits[name] != Fit.NONE]
    if edge_table.has_unnamed_columns(plain):
        return _with_notes(edge_table.read(path, text, "0", "1"), _also_fits(path, "a table of edges", likely))
    try:
        records = edge_list.read_undeclared(plain)
    except InputError as error:
        best = max(fits, key=fits.__getitem__)
        if fits[best] >= Fit.UNLESS_EDGES:
            return _read_as(best, plain)
        remedies = [_remedy(name) for name in likely if name not in str(error)]
        raise InputError(" ".join([str(error), *remedies])) from None
    return _with_notes(records, _also_fits(path, "an edge list", likely))


def read_edge_list(path: InputFile, text: str) -> EdgeRecords:
    """Return the graph of a file that the user has declared to be an edge list, with a header or without."""
    if records := edge_table.read_if_known(path, text):
        return records
    plain = PlainText(path, text)
    if edge_table.has_unnamed_columns(plain):
        return edge_table.read(path, text, "0", "1")
    return edge_list.read(plain)


def _read_as(name: str, plain: PlainText) -> EdgeRecords:
    """Return the graph in the layout `name`, with a note that says so."""
    layout = LAYOUTS[name]
    note = f"{plain.path} is read as {layout.title}."
    if len(plain.top_rows[0]) > 1 and all(len(row) > 1 and all(row[:2]) for row in plain.top_rows):
        note += " If each line is one edge, set graph.format to edge_list."
    return _with_notes(layout.read(plain), [note])


def _remedy(name: str) -> str:
    return f"If it is {LAYOUTS[name].title}, set graph.format to {name}."


def _also_fits(path: InputFile, title: str, likely: list[str]) -> list[str]:
    """Return a note on how the file was read, if other layouts are `likely` too."""
    if not likely:
        return []
    return [" ".join([f"{path} is read as {title}.", *map(_remedy, likely)])]


def _with_notes(records: EdgeRecords, notes: list[str]) -> EdgeRecords:
    return replace(records, notes=(*notes, *records.notes))
