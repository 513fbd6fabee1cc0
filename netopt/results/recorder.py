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
from netopt.problems.fingerprints import Fingerprint
from netopt.problems.layout import Layout
from netopt.results import tables
from netopt.results.checkpoint import Saved, write_checkpoint
from netopt.results.derived import remove_derived
from netopt.results.files import FORMAT_VERSION, checksum, csv_writer, open_text, set_aside, write_json, writing
from netopt.results.folder import BOUNDS, ERROR, GRAPH, MESSAGES, REPLAY, SOLUTION, SUMMARY, SWEEP, TRACE
from netopt.results.recovery import Survey
from netopt.results.result import Result
from netopt.theory.bounds import Bounds

_FLUSH_SECONDS = 0.25
_ROUNDING = 1e-12


class Recorder(contextlib.ExitStack):
    """The rows of a trace that is there already stay, and none is added for the steps up to its last.

    Those beyond the checkpoint are compared with the run as it passes them, and replaced if they differ.
    """

    def __init__(
        self,
        found: Survey | None,
        names: Sequence[Hashable],
        logged: Sequence[str],
        keep_messages: bool,
        first_figures: Fingerprint,
    ) -> None:
        """`found` is of the folder, once repaired. `logged` are the columns of the log of messages, if there is one."""
        super().__init__()
        self.folder = folder = found.folder if found else None
        saved = found.saved if found else None
        self._names = names
        self._resumed = saved is not None
        self._first_figures = first_figures
        #: On the folder, for the result.
        self.notes: list[str] = []
        self._lasting_notes = saved.notes if saved else ()
        self._messages = [np.empty((0, len(logged)), np.int64)] if logged and keep_messages else None
        self._trace_file: IO[Any] | None = None
        self._message_file: IO[Any] | None = None
        self._flushed = 0.0
        earlier = found.trace.columns if found else {}
        self._columns = list(earlier)
        self._rows = array("d")
        self._last_step = int(earlier["step"][-1]) if earlier else -1
        self._checked_step = saved.step if saved else -1
        self._earlier_steps = earlier.get("step", np.empty(0))
        self.seconds = float(earlier["seconds"][-1]) if earlier else 0.0
        if earlier:
            self._rows.frombytes(np.column_stack(list(earlier.values())).tobytes())
        self._logged_rows = self._logged_checksum = self._checked_bytes = 0
        self._may_be_shown = bool(found and (earlier or found.damaged))  # in a report or a plot
        if found:
            self._trace_file = self._continued(found.folder / TRACE, len(found.trace.data))
            for stale in (SUMMARY, ERROR):
                with writing(found.folder / stale):
                    (found.folder / stale).unlink(missing_ok=True)
        if folder and logged:
            self._continue_log(folder / MESSAGES, logged, saved)

    def _continue_log(self, path: Path, logged: Sequence[str], saved: Saved | None) -> None:
        self._message_file = self._continued(path, saved.logged_bytes if saved else 0)
        self._cells = np.array(tables.cells_of(self._names), object)
        if not saved:
            self._message_file.write(",".join(logged) + "\n")
        elif saved.logged_checksum is None:
            self._logged_rows = tables.count_messages(path, saved.logged_bytes) or 0
        else:
            self._logged_rows = saved.logged_rows
            self._logged_checksum = saved.logged_checksum
            self._checked_bytes = saved.logged_bytes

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
            if row["step"] <= self._checked_step or self._agrees_with_trace(row):
                return
            self._drop_rows_from(int(row["step"]))
        if self._may_be_shown:
            self._remove_derived()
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

    def _agrees_with_trace(self, row: Mapping[str, float]) -> bool:
        """Return whether the stored row of this step, if there is one, has the same values to within rounding."""
        place = int(np.searchsorted(self._earlier_steps, row["step"]))
        if self._earlier_steps[place] != row["step"]:
            return True
        width = len(self._columns)
        stored = dict(zip(self._columns, self._rows[place * width : (place + 1) * width], strict=True))
        return not any(
            abs(row[name] - stored[name]) > _ROUNDING * (1 + abs(stored[name]))
            for name in (stored.keys() & row.keys()) - {"seconds"}
        )

    def _drop_rows_from(self, step: int) -> None:
        assert self.folder and self._trace_file
        path = self.folder / TRACE
        aside = set_aside(path, copy=True)
        kept = tables.read_trace(path).up_to(step - 1)
        with writing(path):
            self._trace_file.truncate(len(kept.data))
        del self._rows[sum(map(len, kept.columns.values())) :]
        self._columns = list(kept.columns)
        self._last_step = step - 1
        self.notes.append(
            f"From step {step:,} on, {path} had other values than the run gives. Those rows are written anew, and "
            f"the old file is kept as {aside.name}."
        )

    def _remove_derived(self) -> None:
        """Remove the report and the plots that show the run as it was, and those of its sweep."""
        assert self.folder
        self._may_be_shown = False
        sweep = self.folder.resolve().parent
        with writing(self.folder):
            remove_derived(self.folder)
            if (sweep / SWEEP).exists():
                remove_derived(sweep)

    def withdraw_gap(self) -> None:
        """Empty the gap of the rows so far, whose optimum has proved wrong, and add a column for the certificate."""
        if not self._columns:
            return
        trace = tables.as_columns(self._columns, self._rows)
        unknown = np.full(len(trace["step"]), math.nan)
        trace = trace | {"gap": unknown, "certificate": trace.get("certificate", unknown)}
        self._columns = list(trace)
        self._rows = array("d", np.column_stack(list(trace.values())).tobytes())
        if self.folder and self._trace_file:
            with writing(self.folder / TRACE):
                self._trace_file.close()
            tables.write_columns(self.folder / TRACE, trace)
            self._trace_file = self._continued(self.folder / TRACE, (self.folder / TRACE).stat().st_size)

    def add_messages(self, log: Array) -> None:
        """Rows of step, source and target, and with links whether it was lost."""
        if self._messages is not None:
            self._messages.append(log)
        if self._message_file:
            self._logged_rows += len(log)
            steps = log[:, 0].tolist()
            sources = self._cells[log[:, 1]]
            targets = self._cells[log[:, 2]]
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
        if self._message_file:
            size = os.fstat(self._message_file.fileno()).st_size
            with writing(path := self.folder / MESSAGES):
                self._logged_checksum = checksum(path, self._checked_bytes, size, self._logged_checksum)
            self._checked_bytes = size
        table = np.array(self._rows).reshape(-1, len(self._columns)).T
        saved = saved._replace(
            notes=tuple(dict.fromkeys((*self._lasting_notes, *saved.notes))),
            first_figures=self._first_figures,
            trace_checksums=tables.checksums(dict(zip(self._columns, table, strict=True)), saved.step),
            logged_bytes=self._checked_bytes,
            logged_rows=self._logged_rows,
            logged_checksum=self._logged_checksum,
        )
        write_checkpoint(self.folder, saved)

    def finish(
        self,
        facts: Mapping[str, Any],
        layout: Layout,
        x: Array,
        bounds: Bounds,
        notes: tuple[str, ...],
        sketch: Mapping[str, Any] | None,
    ) -> Result:
        notes = tuple(dict.fromkeys((*self._lasting_notes, *notes, *self.notes)))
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
            if self._may_be_shown and facts["steps"] != self._checked_step:
                self._remove_derived()
            rows = {
                TRACE: len(trace["step"]),
                SOLUTION: len(x),
                BOUNDS: len(trace["step"]) if stored else 0,
                MESSAGES: self._logged_rows,
                GRAPH: len(sketch["nodes"]) if sketch else 0,
            }
            summary["rows"] = {name: count for name, count in rows.items() if count}
            summary["solution_checksum"] = tables.checksum_of(x)
            tables.write_solution(self.folder / SOLUTION, layout, x)
            if stored:
                tables.write_columns(self.folder / BOUNDS, {"step": trace["step"], "epoch": trace["epoch"], **stored})
            else:
                (self.folder / BOUNDS).unlink(missing_ok=True)
            if sketch:
                write_json(self.folder / GRAPH, sketch)
            write_json(self.folder / SUMMARY, summary, indent=2)  # last, so that it marks a whole folder
            if messages is not None and self._resumed:
                messages = tables.read_messages(self.folder / MESSAGES, self._names)[0]
        return Result(
            x, layout.names, self._names, trace, stored, summary, messages, notes, self.folder, _sketch=sketch
        )
