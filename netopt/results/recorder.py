"""Keeping a run's trace and messages, and writing its files. Only rank 0 has a recorder."""

import contextlib
import csv
import json
import math
import time
from array import array
from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from netopt.arrays import Array
from netopt.inputs.cells import as_cell
from netopt.results.folder import MESSAGES, SOLUTION, SUMMARY, TRACE
from netopt.results.result import Result

_COLUMNS = ("step", "epoch", "objective", "gap", "feasibility", "edge_messages", "seconds", "certificate")
_COUNTS = ("step", "edge_messages")
_FLUSH_SECONDS = 0.25
_ROWS_AT_ONCE = 2**16


class Recorder(contextlib.ExitStack):
    """`certified` adds the certificate's column, for a run with no known optimum."""

    def __init__(
        self, folder: Path | None, names: Sequence[Hashable], certified: bool, log_messages: bool, keep_messages: bool
    ) -> None:
        super().__init__()
        self._folder, self._names = folder, names
        self._columns = _COLUMNS if certified else _COLUMNS[:-1]
        self._rows = array("d")
        self._messages = [np.empty((0, 3), np.int64)] if log_messages and keep_messages else None
        self._trace_file = self._message_file = None
        self._flushed = 0.0
        if folder:
            self._trace_file = self.enter_context(_open(folder / TRACE))
            self._trace_file.write(",".join(self._columns) + "\n")
        if folder and log_messages:
            self._message_file = self.enter_context(_open(folder / MESSAGES))
            self._message_file.write("step,source,target\n")
            self._cells = np.array(_cells(names), object)

    def add_row(self, *row: float) -> None:
        row = row[: len(self._columns)]
        self._rows.extend(row)
        if self._trace_file:
            self._trace_file.write(",".join(map(repr, row)).replace("nan", "") + "\n")
            if time.monotonic() > self._flushed + _FLUSH_SECONDS:
                self._trace_file.flush()
                self._flushed = time.monotonic()

    def add_messages(self, log: Array) -> None:
        """Rows of step, source and target."""
        if self._messages is not None:
            self._messages.append(log)
        if self._message_file:
            rows = zip(log[:, 0].tolist(), self._cells[log[:, 1]], self._cells[log[:, 2]], strict=True)
            _writer(self._message_file).writerows(rows)

    def finish(self, facts: Mapping[str, Any], x: Array, notes: tuple[str, ...]) -> Result:
        summary = {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in facts.items()}
        self.close()
        if self._folder:
            self._write_solution(self._folder / SOLUTION, x)
            with _replacing(self._folder / SUMMARY) as file:  # last, so that it marks a whole folder
                file.write(json.dumps(summary, indent=2, allow_nan=False) + "\n")
        table = np.array(self._rows).reshape(-1, len(self._columns))
        trace = {
            name: column.astype(np.int64 if name in _COUNTS else np.float64)
            for name, column in zip(self._columns, table.T, strict=True)
        }
        messages = None if self._messages is None else np.concatenate(self._messages)
        return Result(x, self._names, trace, summary, messages, notes, self._folder)

    def _write_solution(self, path: Path, x: Array) -> None:
        header = ["x"] if x.ndim == 1 else [f"x{k + 1}" for k in range(x.shape[1])]
        with _replacing(path) as file:
            writer = _writer(file)
            writer.writerow(["node", *header])
            for first in range(0, len(x), _ROWS_AT_ONCE):
                part = slice(first, first + _ROWS_AT_ONCE)
                columns = x[part].reshape(-1, len(header)).T.tolist()
                writer.writerows(zip(_cells(self._names[part]), *columns, strict=True))


def _cells(names: Sequence[Hashable]) -> Sequence[Any]:
    return names if isinstance(names, range) else [as_cell(name) for name in names]


def _open(path: Path) -> TextIO:
    return open(path, "w", encoding="utf-8", errors="backslashreplace", newline="")


def _writer(file: TextIO) -> Any:
    return csv.writer(file, lineterminator="\n")


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    """Write a file under another name first, so that it is either whole or absent."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with _open(partial) as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
