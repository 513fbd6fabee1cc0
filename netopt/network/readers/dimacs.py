"""DIMACS files: a line "p edge n m", and then "e u v" for each edge or "a u v weight" for each arc."""

import re

import numpy as np

from netopt.errors import InputError, quoted
from netopt.inputs.files import InputFile, fault_at
from netopt.network.graph import EdgeRecords
from netopt.network.readers.collect import check_size

#: Any comments, and then the line with the numbers of nodes and of edges.
MARK = r"\A(?:(?:c\b.*)?\n)*+p[ \t]+(?:edges?|col|sp|max)[ \t]+([0-9]{1,18})[ \t]+([0-9]{1,18})[ \t]*$"
_EDGE = re.compile(r"([ea])\s+([0-9]{1,18})\s+([0-9]{1,18})(?:\s+(\S+))?")


def read(path: InputFile, text: str) -> EdgeRecords:
    """Return the graph in a DIMACS file. Its nodes are numbered from 1."""
    header = re.match(MARK, text, re.IGNORECASE | re.MULTILINE)
    if header is None:
        raise InputError(f"{path} has no line such as p edge 10 15, so it is not DIMACS. Set graph.format.")
    nodes = int(header[1])
    header_line = header[0].count("\n") + 1
    check_size(path, header_line, nodes)
    ends = []
    directed = []
    weights = []
    for number, line in enumerate(map(str.strip, text[header.end() :].split("\n")), start=header_line):
        if line[:1] in ("", "c", "n"):  # a comment, or a node's own data
            continue
        edge = _EDGE.fullmatch(line)
        if not edge or not (1 <= int(edge[2]) <= nodes and 1 <= int(edge[3]) <= nodes):
            raise fault_at(path, number, f"{quoted(line)} is not an edge. Write e and two numbers from 1 to {nodes:,}.")
        letter, source, target, weight = edge.groups()
        ends.append((int(source) - 1, int(target) - 1))
        directed.append(letter == "a")
        weights.append(weight)
    announced = int(header[2])
    if announced not in (len(ends), 2 * len(ends), len(ends) / 2):  # some writers count each edge from both ends
        raise fault_at(
            path, header_line, f"{announced:,} edges are announced, and {len(ends):,} follow. Get a whole copy."
        )
    sources, targets = np.array(ends, np.int64).reshape(-1, 2).T
    attributes = {"weight": weights} if any(weights) else {}
    return EdgeRecords(range(1, nodes + 1), sources, targets, np.array(directed, bool), attributes)
