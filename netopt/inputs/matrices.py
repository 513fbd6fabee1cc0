"""Tables of numbers whose columns are not known beforehand, with or without a header."""

import functools
import itertools
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.inputs.cells import is_number
from netopt.inputs.tables import TITLE_LINES, Table, read_rows, split_line, top_lines
from netopt.inputs.text import read_lines, read_text


class Head(NamedTuple):
    """The rows begin after line `line`."""

    line: int
    delimiter: str
    headings: list[str]


def read_head(path: Path) -> Head:
    """Without a header, the columns are named 1, 2, …."""
    text = "\n".join(line.rstrip("\n") for line in itertools.islice(read_lines(path), TITLE_LINES))
    top = [(number, line) for number, line in top_lines(text) if not line.startswith("sep=")]

    @functools.cache
    def count(k: int, delimiter: str) -> tuple[int, int]:
        """Of line k's cells, those that are numbers and those that are filled."""
        row = [cell for cell in split_line(top[k][1].lstrip("#"), delimiter) if cell]
        return sum(map(is_number, row)), len(row)

    last = range(len(top))[-3:]
    # Commas may be decimal ones, so the other delimiters come first.
    delimiter = next((d for d in ";\t|, " if any(count(k, d)[0] and count(k, d)[1] > 1 for k in last)), None)
    if delimiter is None:
        raise InputError(f"{path} is neither LIBSVM nor a table of numbers. Give rows of features and a target.")
    width, usual_numbers = max(count(k, delimiter)[::-1] for k in last)

    def is_title(k: int) -> bool:
        numbers, filled = count(k, delimiter)
        remark = top[k][1].startswith("#") and k + 1 < len(top) and (filled != width or not count(k + 1, delimiter)[0])
        return remark or (filled < width and numbers < 2 and not (numbers and numbers == filled))

    first = next((k for k in range(len(top)) if not is_title(k)), 0)
    numbers, filled = count(first, delimiter)
    if first and numbers and count(first - 1, delimiter) == (0, width - 1):
        above = split_line(top[first - 1][1], delimiter)
        if "" in above[:-1] or split_line(top[first][1], delimiter)[0] == "1" or numbers < filled:
            return Head(top[first - 1][0], delimiter, above if "" in above[:-1] else ["", *above])  # an index
    row = split_line(top[first][1].lstrip("#"), delimiter)
    named = [cell for cell in row if cell]
    counting = len(named) > 3 and named[:-1] == [str(k) for k in range(len(named) - 1)]
    if numbers == 0 or filled - numbers > width - usual_numbers or counting:
        return Head(top[first][0], delimiter, row)
    return Head(top[first][0] - 1, delimiter, [str(k + 1) for k in range(max(filled, width))])


def read_plain_numbers(path: Path, head: Head) -> Array | None:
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


def read_cells(path: Path, head: Head) -> Table:
    return read_rows(path, read_text(path), head.line, head.delimiter, head.headings, {})
