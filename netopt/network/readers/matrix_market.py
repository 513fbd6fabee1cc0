"""Matrix Market: an entry (i, j) that is not zero is an edge, and nodes are numbered from 1."""

import io
import re
from typing import Any

import numpy as np

from netopt.errors import InputError, quoted
from netopt.inputs.files import InputFile, fault_at
from netopt.network.graph import EdgeRecords
from netopt.network.readers.collect import check_size

_BANNER = re.compile(r"\s*%+\s*matrixmarket(.*)", re.IGNORECASE)
_NUMBER = r"[+-]?(?:(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:[ed][+-]?[0-9]++)?|inf|infinity|nan)"
_AS_SCIPY_READS = str.maketrans({",": ".", "d": "e", "D": "e", "+": None})


def read(path: InputFile, text: str) -> EdgeRecords:
    banner = _BANNER.match(text)
    if banner is None:
        raise fault_at(path, 1, "the file does not begin with %%MatrixMarket. Add that line, or set graph.format.")
    lines = enumerate(text.split("\n"), start=1)
    body = [(number, " ".join(line.split())) for number, line in lines if line.strip()[:1] not in ("", "%")]
    kind = banner[1].lower().split()
    nodes = _size(path, body, dense="array" in kind)
    matrix = _matrix(path, body, kind)
    general = "general" in kind
    kept = (matrix.data != 0) & (general | (matrix.row >= matrix.col))  # SciPy has filled in the other triangle
    sources, targets = matrix.row[kept].astype(np.int64), matrix.col[kept].astype(np.int64)
    weights = {} if "pattern" in kind else {"weight": matrix.data[kept]}
    return EdgeRecords(range(1, nodes + 1), sources, targets, np.full(len(sources), general), weights)


def _matrix(path: InputFile, body: list[tuple[int, str]], kind: list[str]) -> Any:
    """SciPy reads a tidied copy, so the line in its error is traced back to the file's."""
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
        line = body[min(int(place[1]) - 2, len(body) - 1)][0] if place and int(place[1]) > 1 else 1
        cause = (place[2] if place else str(error)).rstrip(".")
        raise fault_at(path, line, f"{cause}. Mend the file, or get a whole copy.") from None


def _entries(path: InputFile, lines: list[tuple[int, str]], kind: list[str]) -> str:
    """SciPy reads a number as far as it can, so that 0,5 would be a zero and no edge."""
    values = 0 if "pattern" in kind else 2 if "complex" in kind else 1
    wanted = [] if "array" in kind else ["row", "column"]
    entry = re.compile(" ".join([r"\+?[0-9]++"] * len(wanted) + [_NUMBER] * values) + "(?: .*)?", re.IGNORECASE)
    for number, line in lines:
        if not entry.fullmatch(line):
            form = " ".join([*wanted, *["value"] * values])
            raise fault_at(path, number, f"{quoted(line)} is not an entry of this matrix. Write the numbers: {form}.")
    return "\n".join(line for _, line in lines).translate(_AS_SCIPY_READS)


def _size(path: InputFile, body: list[tuple[int, str]], dense: bool) -> int:
    """The number of rows, from a size line that is checked before SciPy allocates what it asks for."""
    if not body:
        raise InputError(f"{path} ends before the matrix's size. Get a whole copy.")
    line, text = body[0]
    if not re.fullmatch(r"[0-9]{1,18}( [0-9]{1,18})" + ("" if dense else "{2}"), text):
        wanted = "rows and columns" if dense else "rows, columns and entries"
        raise fault_at(path, line, f"the size is missing. Give the numbers of {wanted} before the entries.")
    rows, columns, *entries = map(int, text.split())
    if rows != columns:
        raise fault_at(path, line, f"the matrix is {rows} × {columns}. Give a graph's square adjacency matrix.")
    check_size(path, line, rows, sum(entries))
    promised = rows * (rows - 1) // 2 if dense else entries[0]
    if len(body) - 1 < promised or (not dense and len(body) - 1 > promised):
        message = f"the size asks for {promised:,} entries, and {len(body) - 1:,} follow. Get a whole copy."
        raise fault_at(path, line, message)
    return rows
