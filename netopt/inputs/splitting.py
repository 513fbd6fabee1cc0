"""Splitting a large, regular table by NumPy or pandas.

Each function returns None for a text that needs more care. The caller then goes line by line, which gives the same
cells, and knows the line of a fault.
"""

import io
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.inputs.cells import EXACT_BELOW

#: A shorter text is split line by line sooner than pandas is imported.
LARGE = 2**20
_TAIL = 1000  # the characters at the end of a text in which blank lines are looked for
#: Finds padding, a comment, or what else the reading by lines treats specially, in cells that are given one to a line.
_SPECIAL = re.compile(r"""^[\s#%'"({]|^//|^<?[-=]{1,2}>?$|[^\S\n](?:$|[#%]|//|<?[-=]{1,2}>?\s)|[^\S\n ]""", re.M)


class Cells(NamedTuple):
    """A table as one array of keys, which are equal where the cells are."""

    keys: Array  # positions in `words`, or without those the cells' own numbers
    words: list[str] | None  # the distinct cells, of which the first is the empty one


def split_large(text: str, start: int, delimiter: str, name_columns: Sequence[int] | None) -> Cells | None:
    """Return the cells from the place `start` on, if there are many and each line is a row.

    The keys are numbers only if all cells are, and those in `name_columns` are whole. With None, they never are.
    """
    if len(text) - start < LARGE:
        return None
    numbers = split_numbers(text, start, delimiter, name_columns) if name_columns else None
    cells = _split_words(text, start, delimiter) if numbers is None else Cells(numbers, None)
    return cells if cells and len(cells.keys) == count_lines(text, start) else None


def count_lines(text: str, start: int = 0) -> int:
    """Return the number of lines from the place `start` on, without the blank ones at the end."""
    tail = text[-_TAIL:]
    return text.count("\n", start, len(text) - len(tail) + len(tail.rstrip())) + 1


def split_numbers(text: str, start: int, delimiter: str, name_columns: Sequence[int]) -> Array | None:
    """Return the table as a matrix, if all its cells are finite numbers and those that are names are whole."""
    first_line = text[start : text.find("\n", start)]
    first_row = first_line.split(delimiter.strip(" ") or None)
    if max(name_columns) >= len(first_row) or _has_padded_number(text, start, delimiter):
        return None
    numbers = _loaded(text, start, delimiter, np.int64)
    if numbers is None:
        # A name such as 1.400 may be in thousands, so names are taken as floats only in the form of np.savetxt.
        whole = [k for k in name_columns if "e+" not in first_row[k]]
        fields = np.dtype([(f"cell{k}", np.int64 if k in whole else np.float64) for k in range(len(first_row))])
        rows = _loaded(text, start, delimiter, fields)
        if rows is None:
            return None
        numbers = np.hstack([rows[name] for name in fields.names or ()]).astype(np.float64, copy=False)
    if not np.isfinite(numbers).all():
        return None
    for k in name_columns:
        names = numbers[:, k]
        if names.min() < 0 or names.max() >= EXACT_BELOW or (names.dtype.kind == "f" and (names % 1).any()):
            return None
    return numbers


def _has_padded_number(text: str, start: int, delimiter: str) -> bool:
    """Return whether some cell is written like 007 or +7, which as a name is not the same as 7."""
    separators = [mark for mark in {"\n", " ", "\t", delimiter} if mark in text]
    padded = [re.compile(re.escape(mark) + r"(?:0[0-9]|\+)") for mark in separators]
    begins_padded = re.match(r"0[0-9]|\+", text[start : start + 2]) is not None
    return begins_padded or any(pattern.search(text, start) for pattern in padded)


def _stream(text: str, start: int) -> io.BytesIO:
    """Return the text as a file in UTF-8, positioned at the character `start`."""
    stream = io.BytesIO(text.encode())
    stream.seek(len(text[:start].encode()))
    return stream


def _loaded(text: str, start: int, delimiter: str, dtype: Any) -> Array | None:
    """Return the table as NumPy reads it with this type, or None if it cannot."""
    try:
        with warnings.catch_warnings(action="error"):  # older versions of NumPy only warn that 1.5 is no integer
            separator = delimiter.strip(" ") or None
            return np.loadtxt(
                _stream(text, start), dtype, comments=None, delimiter=separator, ndmin=2, encoding="ascii"
            )
    except (ValueError, Warning):
        return None


def _split_words(text: str, start: int, delimiter: str) -> Cells | None:
    """Return the cells as pandas splits them, all as text, or None if one needs more care."""
    import pandas as pd

    separator = r"\s+" if delimiter == " " else delimiter
    try:
        frame = pd.read_csv(
            _stream(text, start), sep=separator, header=None, dtype=object, na_filter=False, skipinitialspace=True
        )
    except ValueError:
        return None
    keys, distinct = pd.factorize(np.append(np.array([""], object), frame.to_numpy()))
    words = distinct.tolist()
    joined = "\n".join(words[1:])
    if joined.count("\n") != len(words) - 2 or _SPECIAL.search(joined):
        return None
    return Cells(keys[1:].astype(np.int32).reshape(frame.shape), words)
