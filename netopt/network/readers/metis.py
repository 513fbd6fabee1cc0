"""The graph files of METIS and Chaco: the numbers of nodes and edges, and then each node's neighbours, from 1."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, quoted
from netopt.inputs.files import fault_at
from netopt.network.graph import EdgeRecords
from netopt.network.readers.collect import check_size
from netopt.network.readers.plain_text import Fit, Line, PlainText

_HEADER = re.compile(r"([0-9]{1,18})\s+([0-9]{1,18})(?:\s+([01]{1,3})(?:\s+([0-9]{1,4}))?)?")


class _Header(NamedTuple):
    """What the first line of a METIS file announces."""

    line: int
    nodes: int
    edges: int
    leading: int  # the numbers in a line that describe its node, before its neighbours
    weighted: bool  # each neighbour is followed by the edge's weight


def read(plain: PlainText) -> EdgeRecords:
    """Return the graph in a METIS file, or refuse the first line that breaks the format's rules."""
    header = _header(plain)
    if header is None:
        line = plain.top[0][0] if plain.top else 1
        raise fault_at(plain.path, line, "METIS's header is missing. Begin with the numbers of nodes and of edges.")
    check_size(plain.path, header.line, header.nodes, header.edges)
    lines = _node_lines(plain, header)
    rows = [text.split()[header.leading :] for _, text in lines]
    per_neighbour = 2 if header.weighted else 1
    counts = np.array([len(row) for row in rows], np.int64)

    def require(fine: Array, nodes: Array, message: str) -> None:
        """Refuse the first entry that is not `fine`. `nodes` has the node in whose line each entry stands."""
        if not fine.all():
            line, text = lines[nodes[fine.argmin()]]
            raise fault_at(plain.path, line, f"{quoted(text)} {message}")

    require(counts % per_neighbour == 0, np.arange(len(rows)), "lacks a weight. Give one after each neighbour.")
    sources = np.repeat(np.arange(len(rows)), counts // per_neighbour)
    numbers = _numbers(plain, lines, rows).reshape(-1, per_neighbour)
    neighbours = numbers[:, 0]
    is_node = (neighbours >= 1) & (neighbours <= header.nodes) & (neighbours == np.floor(neighbours))
    require(is_node, sources, f"names no node. Use the numbers from 1 to {header.nodes:,}.")
    targets = neighbours.astype(np.int64) - 1
    require(sources != targets, sources, "has its own node as a neighbour, which METIS forbids. Remove it.")
    is_mutual = np.isin(targets * header.nodes + sources, sources * header.nodes + targets)
    require(is_mutual, sources, "has a neighbour whose line lacks this node. List each edge at both its ends.")
    if len(sources) != 2 * header.edges:
        message = f"{header.edges:,} edges are announced, and {len(sources) / 2:,.0f} follow. Correct the number."
        raise fault_at(plain.path, header.line, message)
    once = sources < targets
    weights = {"weight": numbers[once, 1]} if header.weighted else {}
    return EdgeRecords(range(1, header.nodes + 1), sources[once], targets[once], np.zeros(once.sum(), bool), weights)


def fit(plain: PlainText) -> Fit:
    """Return how well the text fits METIS's format.

    It is sure to if it keeps all the rules: the counts are right, and the lists symmetric.
    """
    header = _header(plain)
    if header is None or not header.edges:
        return Fit.NONE
    spare_lines = plain.line_count - header.line - header.nodes
    if not -header.nodes / 2 < spare_lines <= plain.spare_lines():
        return Fit.NONE
    try:
        read(plain)
    except InputError:
        is_rectangular = len(set(map(len, plain.top_rows[1:]))) == 1
        return Fit.NONE if is_rectangular or spare_lines else Fit.LIKELY
    return Fit.SURE


def _header(plain: PlainText) -> _Header | None:
    """Return the header, or None if the first line is not one."""
    if not plain.top:
        return None
    line, text = plain.top[0]
    found = _HEADER.fullmatch(text)
    if found is None:
        return None
    nodes, edges, flags, node_weights = found.groups("")
    has_size, has_node_weights, has_edge_weights = (flag == "1" for flag in flags.zfill(3))
    leading = 1 if has_size else 0
    if has_node_weights:
        leading += int(node_weights or 1)
    return _Header(line, int(nodes), int(edges), leading, has_edge_weights)


def _node_lines(plain: PlainText, header: _Header) -> list[Line]:
    """Return a line for each node. A blank one is that of a node with no neighbours, if there are too few others."""
    lines = plain.lines[1:]
    if len(lines) < header.nodes:
        filled = dict(lines)
        below = list(enumerate(plain.text.removesuffix("\n").split("\n"), start=1))[header.line :]
        lines = [(number, filled.get(number, "")) for number, text in below if number in filled or not text.strip()]
        while len(lines) > header.nodes and not lines[-1][1]:
            lines.pop()
    if len(lines) != header.nodes:
        message = f"{header.nodes:,} nodes are announced, and {len(lines):,} lines follow. Give one for each node."
        raise fault_at(plain.path, header.line, message)
    return lines


def _numbers(plain: PlainText, lines: list[Line], rows: list[list[str]]) -> Array:
    """Return the cells of all rows as one array, or refuse the first line that holds something other than numbers."""
    try:
        return np.array(list(itertools.chain.from_iterable(rows)), np.float64)
    except ValueError:
        for (line, text), row in zip(lines, rows, strict=True):
            try:
                np.array(row, np.float64)
            except ValueError:
                raise fault_at(plain.path, line, f"{quoted(text)} is not a list of numbers. Correct it.") from None
        raise
