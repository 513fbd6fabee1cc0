"""Tables of numbers whose columns are not known beforehand, with or without a header."""

import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.inputs.cells import is_number
from netopt.inputs.files import InputFile, fault_at
from netopt.inputs.tables import TITLE_LINES, Table, read_rows, split_line, top_lines
from netopt.inputs.text import read_blocks, read_text

_ROWS_COMPARED = 10
_MISSING = ("", "na", "n/a", "nan", "null", "none", "?", "-")


def read_lines(path: InputFile) -> Iterator[str]:
    for block in read_blocks(path, None, memory_per_byte=0.25):
        yield from block.removesuffix("\n").split("\n")


class Head(NamedTuple):
    """The rows begin after line `line`."""

    line: int
    delimiter: str
    headings: list[str]
    notes: tuple[str, ...] = ()


@dataclass
class _Row:
    """One of a file's first lines. It may be very long, so it is split only when asked."""

    line: int
    text: str
    delimiter: str

    @cached_property
    def cells(self) -> list[str]:
        return split_line(self.text.lstrip("#"), self.delimiter)

    @cached_property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @cached_property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))


def read_head(path: InputFile, header: bool | None = None) -> Head:
    """Without a `header`, the columns are named 1, 2, …. None leaves it to the first row's looks."""
    rows = _top_rows(path)
    width = max(row.filled for row in rows[-3:])
    pairs = itertools.zip_longest(rows, rows[1:])
    first = next((k for k, (row, below) in enumerate(pairs) if not _is_title(row, below, width)), 0)
    row, *below = rows[first : first + _ROWS_COMPARED]
    if first and header is not False and (headings := _headings_with_index(rows[first - 1], row, width)):
        return Head(rows[first - 1].line, row.delimiter, headings)
    notes: tuple[str, ...] = ()
    if header is None:
        header = _is_header(path, row.line, row.cells, [other.cells for other in below])
        if header and row.numbers == row.filled:
            notes = (f"{path}: line {row.line} is taken for the header. If it is data, set problem.header to false.",)
    if header:
        headings = ["" if re.fullmatch(r"Unnamed: \d+", cell) else cell for cell in row.cells]
        return Head(row.line, row.delimiter, headings, notes)
    return Head(row.line - 1, row.delimiter, [str(k + 1) for k in range(max(row.filled, width))])


def _top_rows(path: InputFile) -> list[_Row]:
    """The last three are the least likely to be a title, so they choose the delimiter."""
    text = "\n".join(line.rstrip("\n") for line in itertools.islice(read_lines(path), TITLE_LINES))
    top = [(number, line) for number, line in top_lines(text) if not line.startswith("sep=")]
    for delimiter in ";\t|, ":  # commas may be decimal ones, so the others come first
        rows = [_Row(number, line, delimiter) for number, line in top]
        if any(row.filled > 1 and row.numbers for row in rows[-3:]):
            return rows
    raise InputError(f"{path} is neither LIBSVM nor a table of numbers. Give rows of features and a target.")


def _is_title(row: _Row, below: _Row | None, width: int) -> bool:
    """A remark, unless it is a header behind a #, or a short row of words with one number at most."""
    if row.text.startswith("#") and below and (row.filled != width or not below.numbers):
        return True
    only_numbers = 0 < row.numbers == row.filled
    return row.filled < width and row.numbers < 2 and not only_numbers


def _headings_with_index(above: _Row, row: _Row, width: int) -> list[str] | None:
    """A title that is one word short may be a header: pandas leaves the index's heading empty, and R leaves it out."""
    if not row.numbers or above.numbers or above.filled != width - 1:
        return None
    if above.cells[0] == "":
        return above.cells
    return ["", *above.cells] if row.cells[0] in ("0", "1") or not is_number(row.cells[0]) else None


def _is_header(path: InputFile, line: int, row: list[str], below: list[list[str]]) -> bool:
    """Words above numbers make a header, and so may whole numbers that count up, such as years."""
    numbers = [cell for cell in row if is_number(cell)]
    if not numbers:
        return True
    if not all(cell.isascii() and cell.isdigit() for cell in numbers):
        return False
    words = [k for k, cell in enumerate(row) if not is_number(cell) and cell.lower() not in _MISSING]
    if any(k < len(other) and is_number(other[k]) for k in words for other in below):
        return True
    rises = set(np.diff([float(cell) for cell in numbers]))
    if len(rises) != 1 or rises.pop() <= 0:
        return False
    above_fractions = any(is_number(cell) and not cell.lstrip("+-").isdigit() for other in below for cell in other)
    if above_fractions or not row[0]:
        return len(numbers) > 2 or numbers == ["0", "1"]
    if len(numbers) > 3 or numbers == ["0", "1", "2"]:
        raise fault_at(path, line, "this row counts up, and may be a header or data. Set problem.header to say which.")
    return False


def read_plain_numbers(path: InputFile, head: Head) -> Array | None:
    """All cells, if all are plain numbers. That holds no text, and so suits large files."""
    if head.delimiter == ";":  # where 1.234 needs a closer look
        return None
    rows = itertools.islice(read_lines(path), head.line, None)
    try:
        with warnings.catch_warnings(action="error"):
            numbers = np.loadtxt(rows, delimiter=head.delimiter.strip(" ") or None, comments=None, ndmin=2)
    except (ValueError, UserWarning):
        return None
    return numbers if numbers.shape[1] == len(head.headings) and np.isfinite(numbers).all() else None


def read_cells(path: InputFile, head: Head) -> Table:
    return read_rows(path, read_text(path), head.line, head.delimiter, head.headings, {})
