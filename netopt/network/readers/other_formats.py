"""Formats that netopt does not read, and that could pass for an edge list or an adjacency matrix."""

import re

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.inputs.files import InputFile, ending_of
from netopt.network.readers.plain_text import PlainText

_REMEDY = "Save the graph as GraphML or as an edge list, or load it in Python and pass it to netopt.solve."
_LGL = "LGL"
_TGF = "the Trivial Graph Format"
_SIF = "Cytoscape's SIF"
_ENDINGS = {".lgl": _LGL, ".tgf": _TGF, ".sif": _SIF}
#: How each format begins.
_MARKS = {
    "JSON, or a printed list or array": r"""\s*(?:\{\s*["']|\[\s*[\[({]|\[\s*\n)""",
    "graph6 or sparse6": r">>(?:graph|sparse)6<<",
    "Graphviz's DOT": r"\s*(?:strict\s+)?(?:di)?graph\b[^\n]*\{\s",
    "HTML or GEXF": r"\s*<(?:table|html|gexf)\b",
    "LaTeX": r"\s*\\begin\{",
    "a table in Markdown": r"\s*\|.*\|\n\|[-:| ]+\|\n",
    _LGL: r"(?:# \S+\n(?:\S+ -?\d+\.\d+\n)+){2}",
    _TGF: r"(?:\d+ [^\d\s].*\n)+#\n\d+ \d+",
    _SIF: r"(?:\d+[ \t]+(?:pp|pd|interacts)(?:[ \t]+\d+)+\n){2}",
}


def refuse(path: InputFile, top: str) -> None:
    """Refuse a file whose ending or first lines show such a format."""
    titles = (title for title, mark in _MARKS.items() if re.match(mark, top))
    title = _ENDINGS.get(ending_of(path)) or next(titles, None)
    if title:
        raise InputError(
            f"{path} looks like {title}, which netopt does not read. {_REMEDY} "
            "If it is an edge list, set graph.format to edge_list."
        )


def refuse_incidence_text(plain: PlainText) -> None:
    """Refuse plain lines that hold an incidence matrix."""
    if not all(re.fullmatch(r"-?[01](\.0*)?(e\+00)?", cell) for row in plain.top_rows[:3] for cell in row):
        return
    rows = plain.rows()
    distinct, places = np.unique(rows.keys, return_inverse=True)
    entries = [re.fullmatch(r"(-?[01])(\.0*)?(e\+00)?", text) for text in rows.texts(distinct)]
    if len(rows) and all(entries) and rows.widths.min() == rows.widest:
        values = np.array([int(entry[1]) for entry in entries if entry], np.int8)
        refuse_incidence(plain.path, values[places].reshape(len(rows), -1))


def refuse_incidence(path: InputFile, matrix: Array) -> None:
    """Refuse a matrix with two entries of 1 or -1 in each column or each row, unless it may be an adjacency matrix."""
    if min(matrix.shape) < 3 or matrix.dtype.kind not in "biuf":
        return
    is_given = matrix != 0
    has_pairs = any((is_given.sum(axis) == 2).all() for axis in (0, 1))
    if not has_pairs or not np.isin(matrix[is_given], (-1, 1)).all():
        return
    is_square = matrix.shape[0] == matrix.shape[1]
    if is_square and not is_given.diagonal().any() and (matrix.min() >= 0 or np.array_equal(is_given, is_given.T)):
        return
    other = " If it is an adjacency matrix, set graph.format to adjacency_matrix." if is_square else ""
    raise InputError(f"{path} looks like an incidence matrix, which netopt does not read. {_REMEDY}{other}")
