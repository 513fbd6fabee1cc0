"""Keeping a run's trace and messages, and writing its files. Only rank 0 has a recorder."""

import contextlib
import math
import os
import time
from array import array
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from netopt.arrays import Array
from netopt.problems.layout import Layout
from netopt.results import tables
from netopt.results.checkpoint import Saved, write_checkpoint
from netopt.results.files import FORMAT_VERSION, csv_writer, open_text, write_json, writing
from netopt.results.folder import BOUNDS, ERROR, GRAPH, MESSAGES, REPLAY, SOLUTION, SUMMARY, TRACE
from netopt.results.result import Result
from netopt.theory.bounds import Bounds

_FLUSH_SECONDS = 0.25


class Recorder(contextlib.ExitStack):
    """The rows of a trace that is there already stay, and none is added for the steps up to its last."""

    def __init__(
        self,
        folder: Path | None,
        names: Sequence[Hashable],
        logged: Sequence[str],
        keep_messages: bool,
        saved: Saved | None,
    ) -> None:
        """`logged` are the columns of the log of messages, if there is one."""
        super().__init__()
        self.folder, self._names, self._resumed = folder, names, saved is not None
        self._messages = [np.empty((0, len(logged)), np.int64)] if logged and keep_messages else None
        self._trace_file = self._message_file = None
        self._flushed = 0.0
        earlier, size = tables.read_columns(folder / TRACE) if folder else ({}, 0)
        self._columns, self._rows = list(earlier), array("d")
        self._last_step = int(earlier["step"][-1]) if earlier else -1
        self.seconds = float(earlier["seconds"][-1]) if earlier else 0.0
        if earlier:
            self._rows.frombytes(np.column_stack(list(earlier.values())).tobytes())
        if folder:
            self._trace_file = self._continued(folder / TRACE, size)
            for stale in (SUMMARY, ERROR):
                (folder / stale).unlink(missing_ok=True)
        if folder and logged:
            self._message_file = self._continued(folder / MESSAGES, saved.logged_bytes if saved else 0)
            if not saved:
                self._message_file.write(",".join(logged) + "\n")
            self._cells = np.array(tables.cells_of(names), object)

    def _continued(self, path: Path, size: int) -> IO[Any]:
        def close() -> None:
            with contextlib.suppress(OSError):  # a failure to write has been reported by then
                file.close()

        with writing(path):
            file = open_text(path, "a")
            self.callback(close)
            file.truncate(size)
        return file

    def add_row(self, row: Mapping[str, float]) -> None:
        """Every row has the columns of the first."""
        if row["step"] <= self._last_step:
            return
        header = "" if self._columns else ",".join(row) + "\n"
        self._columns = self._columns or list(row)
        values = [row.get(name, math.nan) for name in self._columns]
        self._rows.extend(values)
        if self._trace_file:
            try:  # `writing` is entered only after a failure, since a run may add a row at every step
                self._trace_file.write(header + tables.line_of(values))
                if time.monotonic() > self._flushed + _FLUSH_SECONDS:
                    self._trace_file.flush()
                    self._flushed = time.monotonic()
            except OSError:
                with writing(Path(self._trace_file.name)):
                    raise

    def add_messages(self, log: Array) -> None:
        """Rows of step, source and target, and with links whether it was lost."""
        if self._messages is not None:
            self._messages.append(log)
        if self._message_file:
            steps, sources, targets = log[:, 0].tolist(), self._cells[log[:, 1]], self._cells[log[:, 2]]
            rows = zip(steps, sources, targets, *log.T[3:].tolist(), strict=True)
            with writing(Path(self._message_file.name)):
                csv_writer(self._message_file).writerows(rows)

    def add_replay(self, replay: Mapping[str, Any]) -> None:
        assert self.folder
        write_json(self.folder / REPLAY, replay)

    def add_checkpoint(self, saved: Saved) -> None:
        """The tables reach the disk first, so that no checkpoint is ahead of them."""
        assert self.folder
        for file in filter(None, (self._trace_file, self._message_file)):
            with writing(Path(file.name)):
                file.flush()
                os.fsync(file.fileno())
        logged = os.fstat(self._message_file.fileno()).st_size if self._message_file else 0
        write_checkpoint(self.folder, saved._replace(logged_bytes=logged))

    def finish(
        self, facts: Mapping[str, Any], layout: Layout, x: Array, bounds: Bounds, notes: tuple[str, ...],
        sketch: Mapping[str, Any] | None,
    ) -> Result:  # fmt: skip
        trace = tables.as_columns(self._columns, self._rows)
        if "gradients" not in trace:  # the run was begun by a release that did not count them
            trace["gradients"] = np.full(len(trace["step"]), math.nan)
            facts = {**facts, "gradients": None}
        stored = {name: bound(trace["step"]) for name, bound in bounds.items() if callable(bound)}
        summary = {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in facts.items()}
        summary = {"format_version": FORMAT_VERSION, **summary, "notes": list(notes)}
        summary["bounds_left_out"] = {name: reason for name, reason in bounds.items() if isinstance(reason, str)}
        x = layout.restore(x.ravel()).reshape(layout.shape)
        messages = None if self._messages is None else np.concatenate(self._messages)
        self.close()
        if self.folder:
            tables.write_solution(self.folder / SOLUTION, layout, x)
            if stored:
                tables.write_columns(self.folder / BOUNDS, {"step": trace["step"], "epoch": trace["epoch"], **stored})
            if sketch:
                write_json(self.folder / GRAPH, sketch)
            write_json(self.folder / SUMMARY, summary, indent=2)  # last, so that it marks a whole folder
            if messages is not None and self._resumed:
                messages = tables.read_messages(self.folder / MESSAGES, self._names)[0]
        return Result(
            x, layout.names, self._names, trace, stored, summary, messages, notes, self.folder, _sketch=sketch
        )
