"""A table that is written out between square brackets. NumPy reads one of plain numbers in a single call."""

import contextlib
import re

import numpy as np

from netopt.arrays import Array
from netopt.inputs.matpower.case import LEAST_COLUMNS, MOST_POINTS, CaseTable
from netopt.inputs.matpower.expressions import Workspace, number_of, value_of
from netopt.inputs.matpower.statements import JOINED, StatementError

_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][+-]?\d++)?|inf|nan)", re.IGNORECASE | re.ASCII)
_MOST_COST_COLUMNS = LEAST_COLUMNS["gencost"] + 2 * MOST_POINTS  # no more is ever used


class RowLengthError(StatementError):
    """The error for a row that is longer or shorter than the others, whose message has its own remedy."""


def is_literal(text: str) -> bool:
    """Return whether an expression is one pair of square brackets, with no other pair inside."""
    return text.lstrip().startswith("[") and text.endswith("]") and text.count("[") == text.count("]") == 1


def table_of(text: str, line: int, workspace: Workspace, name: str) -> CaseTable:
    """Return the numbers of a literal that begins at `line`, with the line of each row. `name` has no prefix."""
    rows, lines = _rows_of(text.replace("[", " ").replace("]", " "), line)
    if not rows:
        return CaseTable(np.empty((0, 0)))
    with contextlib.suppress(ValueError):  # some row has arithmetic, or another length
        return CaseTable(np.loadtxt((row.replace(",", " ") for row in rows), comments=None, ndmin=2), lines)
    blocks = []  # a row that names a matrix stands for all rows of that
    block_lines = []
    computed_rows = 0
    for row, row_line in zip(rows, lines, strict=True):
        cells = row.replace(",", " ").split()
        if all(map(_NUMBER.fullmatch, cells)):
            blocks.append(np.array([list(map(number_of, cells))]))
        else:
            blocks.append(value_of(f"[{row}]", row_line, workspace))
            computed_rows += len(blocks[-1])
        block_lines += [row_line] * len(blocks[-1])
    workspace.budget.spend(computed_rows, max(block.shape[1] for block in blocks))  # short ones are filled up
    return CaseTable(_stacked(blocks, block_lines, name), block_lines)


def _rows_of(text: str, line: int) -> tuple[list[str], list[int]]:
    """Return the text of each row that is not blank, and its line."""
    rows = []
    lines = []
    for line_text in text.split("\n"):
        for row in line_text.split(";"):
            if row.replace(",", "").strip():
                rows.append(row)
                lines.append(line)
            line += row.count(JOINED)
        line += 1
    return rows, lines


def _stacked(blocks: list[Array], lines: list[int], name: str) -> Array:
    """Return the blocks below one another. Only the rows of gencost may differ in length."""
    blocks = [block for block in blocks if block.size]
    if not blocks:
        return np.empty((0, 0))
    lengths = np.repeat([block.shape[1] for block in blocks], [len(block) for block in blocks])
    if (lengths == lengths[0]).all():
        return np.concatenate(blocks)
    least = LEAST_COLUMNS.get(name, 1)
    usual = max(int(np.bincount(lengths).argmax()), least)
    is_odd = lengths < least if name == "gencost" else lengths != usual
    if is_odd.any():
        row = int(is_odd.argmax())
        raise RowLengthError(f"this row of {name} has {lengths[row]} numbers, and should have {usual}", lines[row])
    matrix = np.full((len(lengths), min(lengths.max(), _MOST_COST_COLUMNS)), np.nan)
    start = 0
    for block in blocks:
        matrix[start : start + len(block), : block.shape[1]] = block[:, :_MOST_COST_COLUMNS]
        start += len(block)
    return matrix
