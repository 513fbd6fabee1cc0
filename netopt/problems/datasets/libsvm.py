"""LIBSVM files, whose rows are a target and pairs such as 3:0.5."""

import itertools
import re
import warnings
from array import array
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, counted, quoted
from netopt.inputs.files import InputFile, fault_at
from netopt.inputs.heads import batches_of_lines, lines_of
from netopt.inputs.memory import require_memory
from netopt.problems.datasets.dataset import FEATURE_BYTES, Dataset

_ROW = re.compile(r"\s*\S+(\s+(qid|[0-9]+):[-+.0-9][^\s,;:]*)+\s*(#.*)?")
_WITH_COMMAS = re.compile(r"\s*[-+]?[0-9]+(,[0-9]+)?(\s+[0-9]+:[-+]?[0-9]+(,[0-9]+)?)+\s*")  # LIBSVM, to be refused
_SIZES = re.compile(r"([0-9]{1,18})\s+([0-9]{1,18})(\s+[0-9]+)?")  # of rows, features and perhaps labels
_QUERY = re.compile(r"^(\S+)\s+qid:\S+")
_PAIR = np.dtype([("index", np.int32), ("value", np.float64)])
_ROWS_EXAMINED = 100
_MOST_FEATURES = 10**8


def is_libsvm(blocks: Iterable[str]) -> bool:
    """Return whether one of the text's first rows is a target with pairs."""
    rows = (line for line in lines_of(blocks) if line.strip()[:1] not in ("", "#"))
    return any(_ROW.fullmatch(row) or _WITH_COMMAS.fullmatch(row) for row in itertools.islice(rows, _ROWS_EXAMINED))


class _Rows:
    """The rows that were read so far. Python's arrays grow in place, where joining NumPy's would double the memory."""

    def __init__(self) -> None:
        self.targets = array("d")
        self.indices = array("i")
        self.values = array("d")
        self.starts = array("q", [0])  # where each row begins in `indices` and `values`
        self.lines = array("q")

    def add(self, path: InputFile, rows: Sequence[str], lines: Sequence[int]) -> None:
        """Append these rows, or refuse the first that is bad."""
        try:
            targets, pairs, counts = _converted(rows)
        except ValueError:
            raise _first_fault(path, rows, lines) from None
        self.starts.frombytes((len(self.values) + np.cumsum(counts, dtype=np.int64)).tobytes())
        self.targets.frombytes(targets.tobytes())
        self.indices.frombytes(pairs["index"].tobytes())
        self.values.frombytes(pairs["value"].tobytes())
        self.lines.extend(lines)


def read_libsvm(path: InputFile, blocks: Iterable[str]) -> Dataset:
    """Return the rows as a sparse matrix. The indices start at 1 unless some row has a 0."""
    found = _Rows()
    sizes = None
    sizes_line = 0
    first_line = 1
    for batch in batches_of_lines(blocks):
        texts = [line.partition("#")[0].strip() for line in batch]
        rows = list(filter(None, texts))
        lines = list(itertools.compress(itertools.count(first_line), texts))
        first_line += len(batch)
        if rows and not found.lines and not sizes:  # this is the file's first row
            sizes = _SIZES.fullmatch(rows[0])
            if sizes:
                sizes_line = lines.pop(0)
                del rows[0]
        if rows:
            found.add(path, rows, lines)
    data = _dataset(path, found)
    if sizes:
        note = _sizes_note(path, sizes_line, int(sizes[1]), int(sizes[2]), data)
        return data._replace(notes=(note,))
    return data


def _converted(rows: Sequence[str]) -> tuple[Array, Array, list[int]]:
    """Return the rows' targets, all their pairs, and the number of pairs in each. Raise ValueError for a bad row."""
    if not all(map(str.isascii, rows)):  # turn other digits and minus signs into ASCII's
        rows = [re.sub(r"(?![0-9])\d", lambda digit: str(int(digit[0])), row.replace("−", "-")) for row in rows]
    without_queries = (_QUERY.sub(r"\1", row) if "q" in row else row for row in rows)
    parts = [row.split(None, 1) for row in without_queries]  # each row's target, and the rest
    rests = [part[1] if len(part) > 1 else "" for part in parts]
    words = " ".join(rests).split()
    with warnings.catch_warnings(action="error"):  # before version 2.3, NumPy only warns of an index such as 1.5
        targets = np.loadtxt([part[0] for part in parts], comments=None, ndmin=1)
        pairs = np.loadtxt(words, _PAIR, delimiter=":", comments=None, ndmin=1) if words else np.empty(0, _PAIR)
    if (pairs["index"] < 0).any():
        raise ValueError("an index is negative")
    return targets, pairs, [rest.count(":") for rest in rests]


def _first_fault(path: InputFile, rows: Sequence[str], lines: Sequence[int]) -> InputError:
    """Return the error for the first of these rows that cannot be read."""
    for row, line in zip(rows, lines, strict=True):
        try:
            _converted([row])
        except ValueError:
            message = f"{quoted(row, 60)} is not a LIBSVM row. Write one target, then pairs such as 3:0.5."
            return fault_at(path, line, message)
    raise AssertionError("rows that cannot be read together hold one that cannot be read alone")


def _dataset(path: InputFile, rows: _Rows) -> Dataset:
    """Return the rows as a data set, which shares their memory."""
    from scipy.sparse import csr_array

    columns = np.frombuffer(rows.indices, np.int32)
    starts = np.frombuffer(rows.starts, np.int64)
    targets = np.frombuffer(rows.targets)
    if not len(columns):
        raise InputError(f"{path} has no feature. Write pairs such as 3:0.5 after each target.")
    largest = int(columns.max())
    if largest > _MOST_FEATURES:
        message = f"the index {largest:,} is above the limit of {_MOST_FEATURES:,}. Number the features from 1."
        raise fault_at(path, rows.lines[_row_of(columns.argmax(), starts)], message)
    require_memory(FEATURE_BYTES * largest, f"{path}, with {largest:,} features,", "Number them without gaps.")
    base = min(int(columns.min()), 1)
    columns -= base
    if len(columns) < 2**31:
        starts = starts.astype(np.int32)
    matrix = csr_array((np.frombuffer(rows.values), columns, starts), (len(targets), largest - base + 1))
    matrix.sort_indices()
    _check_rows(path, matrix, targets, rows.lines)
    return Dataset(matrix, targets, range(base, largest + 1))


def _row_of(entry: Any, starts: Array) -> int:
    """Return the row of a sparse matrix that holds an entry."""
    return int(np.searchsorted(starts, entry, side="right")) - 1


def _check_rows(path: InputFile, matrix: Any, targets: Array, lines: Sequence[int]) -> None:
    """Refuse a number that is not finite, and a feature that occurs twice in a row."""
    bad_rows = [*np.flatnonzero(~np.isfinite(targets))[:1]]
    bad_rows += [_row_of(entry, matrix.indptr) for entry in np.flatnonzero(~np.isfinite(matrix.data))[:1]]
    if bad_rows:
        raise fault_at(path, lines[min(bad_rows)], "a number is not finite. Correct it, or remove the row.")
    if not matrix.has_canonical_format:
        repeats = np.setdiff1d(np.flatnonzero(np.diff(matrix.indices) == 0) + 1, matrix.indptr)
        raise fault_at(path, lines[_row_of(repeats[0], matrix.indptr)], "a feature occurs twice. Keep one value.")


def _sizes_note(path: InputFile, line: int, rows: int, features: int, data: Dataset) -> str:
    """Return the note on a first line of sizes, or refuse the line if they do not fit the data."""
    given = f"{counted(rows, 'row')} and {counted(features, 'feature')}"
    height, width = data.features.shape
    if height != rows or width > features:
        raise fault_at(
            path,
            line,
            f"this is not a LIBSVM row. As sizes it means {given}, but the file has {height:,} and {width:,}. "
            "Get a whole copy, or remove the line.",
        )
    return f"{path}: line {line} is taken for the sizes, {given}."
