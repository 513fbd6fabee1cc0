"""Matrix Market files, in which an entry (i, j) that is not zero is an edge. Nodes are numbered from 1."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, quoted
from netopt.inputs import splitting
from netopt.inputs.files import InputFile, fault_at
from netopt.network.graph import EdgeRecords
from netopt.network.readers.collect import check_size

_BANNER = re.compile(r"\s*%+\s*matrixmarket(.*)", re.IGNORECASE)
_USUAL_TOP = re.compile(
    r"%%MatrixMarket +matrix +coordinate +(?:real|integer|pattern) +(?:general|symmetric) *\n(?:%.*\n|\n)*+"
    r" *([0-9]{1,18}) +([0-9]{1,18}) +([0-9]{1,18}) *\n"
)
_NUMBER = r"[+-]?(?:(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:[ed][+-]?[0-9]++)?|inf|infinity|nan)"
_AS_SCIPY_READS = str.maketrans({",": ".", "d": "e", "D": "e", "+": None})


def read(path: InputFile, text: str) -> EdgeRecords:
    """Return the graph in a Matrix Market file, which may lack its banner or have its size in a comment."""
    banner = _BANNER.match(text)
    kind = banner[1].lower().split() if banner else []  # such as matrix, coordinate, real, general
    if records := _large_records(path, text, kind):
        return records
    lines = list(enumerate(text.split("\n"), start=1))
    body = [(number, " ".join(line.split())) for number, line in lines if line.strip()[:1] not in ("", "%")]
    notes = []
    size = None if "array" in kind else _size_in_comment(lines, body)
    if size:
        body.insert(0, size)
        notes.append(f"{path}: the matrix's size is taken from the comment in line {size[0]}.")
    if not banner:
        values = len(body[-1][1].split()) - 2 if body else 0
        kind = ["matrix", "coordinate", "real" if values else "pattern", "general"]
        notes.append(f"{path} does not begin with %%MatrixMarket, and is read as a {' '.join(kind[1:])} matrix.")
    nodes = _size(path, body, dense="array" in kind)
    matrix = _matrix(path, body, kind)
    kept = matrix.data != 0
    if "general" not in kind:
        kept &= matrix.row >= matrix.col  # SciPy has filled in the other triangle
    return replace(_records(nodes, matrix.row[kept], matrix.col[kept], matrix.data[kept], kind), notes=tuple(notes))


def _records(nodes: int, rows: Array, columns: Array, values: Array, kind: list[str]) -> EdgeRecords:
    weights = {} if "pattern" in kind else {"weight": values}
    directed = np.full(len(rows), "general" in kind)
    return EdgeRecords(range(1, nodes + 1), rows.astype(np.int64), columns.astype(np.int64), directed, weights)


def _large_records(path: InputFile, text: str, kind: list[str]) -> EdgeRecords | None:
    """Return the graph in a large file of the usual kinds that has no fault, or else None."""
    size = _USUAL_TOP.match(text) if len(text) >= splitting.LARGE else None
    if size is None or size[1] != size[2]:
        return None
    nodes = int(size[1])
    announced = int(size[3])
    check_size(path, size[0].count("\n"), nodes, announced)
    entries = splitting.split_numbers(text, size.end(), " ", name_columns=(0, 1))
    has_values = "pattern" not in kind
    if entries is None or entries.shape != (announced, 3 if has_values else 2):
        return None
    if has_values:
        entries = entries[entries[:, -1] != 0]
    rows = entries[:, 0] - 1
    columns = entries[:, 1] - 1
    if not len(entries) or entries[:, :2].min() < 1 or entries[:, :2].max() > nodes:
        return None
    if "symmetric" in kind:
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    return _records(nodes, rows, columns, entries[:, -1], kind)


def _size_in_comment(lines: list[tuple[int, str]], body: list[tuple[int, str]]) -> tuple[int, str] | None:
    """Return a size line for a file that has none, from a comment that counts its entries and twice its rows."""
    if not body:
        return None
    first_number, first_line = body[0]
    first = first_line.split()
    if first[2:] == [str(len(body) - 1)] and first[0] == first[1]:  # it is a size line
        return None
    for number, line in lines[: first_number - 1]:
        counts = line.strip("% \t").split()
        if len(counts) == 3 and str(len(body)) in counts:
            counts.remove(str(len(body)))
            if counts[0] == counts[1] and counts[0].isdigit():
                return number, f"{counts[0]} {counts[1]} {len(body)}"
    return None


def _matrix(path: InputFile, body: list[tuple[int, str]], kind: list[str]) -> Any:
    """Return the sparse matrix in `body`, which holds the size and the entries, each with its line.

    SciPy reads a tidied copy, so the line in its error is traced back to the file's.
    """
    from scipy.io import mmread
    from scipy.sparse import coo_array

    entries = _entries(path, body[1:], kind)
    if "integer" in kind and re.search("[.eEn]", entries):
        kind = ["real" if word == "integer" else word for word in kind]
    tidy = f"%%MatrixMarket {' '.join(kind)}\n{body[0][1]}\n{entries}\n"
    try:
        return coo_array(mmread(io.BytesIO(tidy.encode())))
    except (ValueError, OverflowError) as error:
        place = re.match(r"Line (\d+): (.*)", str(error))
        line = 1
        if place and int(place[1]) > 1:
            line, _ = body[min(int(place[1]) - 2, len(body) - 1)]  # the copy's line 2 is the body's first
        cause = (place[2] if place else str(error)).rstrip(".")
        raise fault_at(path, line, f"{cause}. Mend the file, or get a whole copy.") from None


def _entries(path: InputFile, lines: list[tuple[int, str]], kind: list[str]) -> str:
    """Return the entries as text for SciPy, and refuse a line that is not one.

    SciPy reads a number as far as it can, so that 0,5 would be a zero and no edge.
    """
    if "pattern" in kind:
        values = 0
    elif "complex" in kind:
        values = 2
    else:
        values = 1
    wanted = [] if "array" in kind else ["row", "column"]
    entry = re.compile(" ".join([r"\+?[0-9]++"] * len(wanted) + [_NUMBER] * values) + "(?: .*)?", re.IGNORECASE)
    for number, line in lines:
        if not entry.fullmatch(line):
            form = " ".join([*wanted, *["value"] * values])
            raise fault_at(path, number, f"{quoted(line)} is not an entry of this matrix. Write the numbers: {form}.")
    return "\n".join(line for _, line in lines).translate(_AS_SCIPY_READS)


def _size(path: InputFile, body: list[tuple[int, str]], dense: bool) -> int:
    """Return the number of rows. The size line is checked here, before SciPy allocates what it asks for."""
    if not body:
        raise InputError(f"{path} ends before the matrix's size. Get a whole copy.")
    line, text = body[0]
    if not re.fullmatch(" ".join(["[0-9]{1,18}"] * (2 if dense else 3)), text):
        wanted = "rows and columns" if dense else "rows, columns and entries"
        remedy = f"Give the numbers of {wanted} before the entries, or set graph.format to edge_list."
        raise fault_at(path, line, f"the size is missing. {remedy}")
    rows, columns, *entries = map(int, text.split())
    if rows != columns:
        raise fault_at(path, line, f"the matrix is {rows} × {columns}. Give a graph's square adjacency matrix.")
    check_size(path, line, rows, sum(entries))
    promised = rows * (rows - 1) // 2 if dense else entries[0]
    if len(body) - 1 < promised or (not dense and len(body) - 1 > promised):
        message = f"the size asks for {promised:,} entries, and {len(body) - 1:,} follow. Get a whole copy."
        raise fault_at(path, line, message)
    return rows
