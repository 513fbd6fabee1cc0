"""The one loop that takes steps, records the trace, saves checkpoints and decides when to stop."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from netopt.engine.job import Job
from netopt.engine.replay import ReplayRecorder, in_order
from netopt.engine.resuming import figures_of, notes_on_method
from netopt.engine.schedule import MOST_LOGGED, Schedule, logged_steps
from netopt.engine.settling import Settling, quiet_steps_of
from netopt.engine.stopping import BUDGET, INTERRUPTED, RUNNING, STATUSES, UNDERCUT, StoppingRule
from netopt.errors import OutputError
from netopt.mpi.signals import StopRequest, handling_stop_signals
from netopt.mpi.sums import Counts
from netopt.mpi.watchdog import watching
from netopt.problems.metrics import Reading
from netopt.results.checkpoint import Saved
from netopt.results.progress import Progress
from netopt.results.recorder import Recorder
from netopt.results.result import Result
from netopt.version import __version__

_AFTER_A_FAILURE = "The last checkpoint is kept. Make room, or mend the folder, and go on with netopt resume."
_FILMED_UNASKED = 64  # steps; each is a window of its own, and too short to be worth a meeting
_PROGRESS_SECONDS = 0.1
_GRACE_SECONDS = 0.1  # in which a run that is told to stop may still reach its next row

Show = Callable[[Progress], None]


class Driver:
    """Making one compiles or loads all kernels, so that the clock of `run` sees none of that."""

    def __init__(self, job: Job, to_folder: bool) -> None:
        options = job.options
        self._job = job
        self._world = job.world
        self._stop = options.stop
        self._simulation = job.simulation
        self._schedule = Schedule(options.stop, options.record, job.simulation.epoch)
        self._to_folder = to_folder
        self._replay = ReplayRecorder(job, options.record.replay * to_folder)
        self._logged = logged_steps(options.record, job.simulation.effort.messages)
        self._earlier: dict[str, int] = {}  # the counts before a resume
        self._counted = True  # false after resuming a checkpoint that has no count of gradients
        self._link_layer = job.simulation.link_layer
        self._traffic = dict[str, Any]()
        if self._link_layer:
            self._link_layer.logged_until = max(self._logged, self._replay.until)
        self._simulation.start(self._pause_after, max(self._logged, self._replay.until))
        settling = Settling(options.links, job.simulation.epoch, quiet_steps_of(job.simulation.chain))
        self._rule = StoppingRule(options.stop, self._simulation.baseline(), settling)
        self._reading = self._read()
        self._replay.take_frame()
        self._recorder: Recorder | None = None
        self._failure: OutputError | None = None
        self._word = np.zeros(4, np.int64)
        self._began = self._shown = self._saved_at = 0.0
        self._deadline = math.inf
        self._saved_step = -1

    def _pause_after(self, step: int) -> int:
        return int(min(self._schedule.pause_after(step), self._replay.pause_after(step)))

    def run(
        self, recorder: Recorder | None, show: Show | None, request: StopRequest, saved: Saved | None
    ) -> Result | None:
        """Rank 0 brings the recorder, and gets the result. All ranks bring the checkpoint that they have restored."""
        self._recorder = recorder
        seconds = max(saved.seconds if saved else 0.0, recorder.seconds if recorder else 0.0)
        with handling_stop_signals(request), watching(self._world, self._simulation.transport):
            self._world.meet()
            self._saved_at = time.perf_counter()
            self._began = self._saved_at - seconds
            step, status = self._loop(saved.step if saved else 0, show, request)
            seconds = self._seconds()
            self._save(step, seconds)
            return self._finish(step, status, seconds)

    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def _loop(self, step: int, show: Show | None, request: StopRequest) -> tuple[int, int]:
        row = self._schedule.pause_after(step - 1) if step else 0
        while True:
            recorded = step == row
            if recorded:
                row = self._schedule.pause_after(step)
                self._reading = self._read() if step else self._reading
            brief = step < self._replay.until and step % _FILMED_UNASKED and not recorded
            status, save = (RUNNING, False) if brief else self._judge(step, recorded, request)
            if recorded:
                self._add_row(step)
            if status:
                break
            if save:
                self._save(step, self._seconds())
            if show and time.perf_counter() > self._shown + _PROGRESS_SECONDS:
                self._shown = time.perf_counter()
                show(self._progress(step))
            first = step
            step = self._simulation.advance()
            if first < max(self._replay.until, self._logged):
                self._log(first, step)
        if not recorded:
            self._reading = self._read()
        if not recorded and status != INTERRUPTED:  # whose trace must go on as that of an unbroken run
            status = self._judge(step, True, request)[0] or status
            self._add_row(step)
        return step, status

    def _write(self, write: Callable[..., Any], *arguments: Any) -> Any:
        """Rank 0 alone learns of a full disk, and must tell the others at the next meeting."""
        try:
            return None if self._failure else write(*arguments)
        except OutputError as error:
            self._failure = error
            return None

    def _read(self) -> Reading | None:
        """It also brings the columns on the traffic up to date."""
        reading = self._simulation.read(self._rule.needs_certificate)
        clock = {}
        done = reading.counts if reading else Counts()
        counts = {"edge_messages": done.edge_messages}
        if self._link_layer:
            counts, clock["simulated_seconds"] = self._link_layer.read()
        self._traffic = {name: count + self._earlier.get(name, 0) for name, count in counts.items()} | clock
        self._traffic["gradients"] = done.gradients + self._earlier.get("gradients", 0) if self._counted else math.nan
        return reading and self._rule.with_gap(reading)

    def _add_row(self, step: int) -> None:
        if self._recorder and (reading := self._reading):
            row = {
                "step": step,
                "epoch": step / self._simulation.epoch,
                "objective": reading.objective,
                "gap": reading.gap,
                "feasibility": reading.feasibility,
                "edge_messages": self._traffic["edge_messages"],
                "seconds": self._seconds(),
            }
            if self._rule.optimum is None:
                row["certificate"] = reading.certificate
            self._write(self._recorder.add_row, {**row, **reading.columns, **self._traffic})

    def _log(self, first: int, step: int) -> None:
        """The time that the camera takes is not the run's."""
        began = time.perf_counter()
        deliveries = (self._link_layer or self._simulation).deliveries()
        if first < self._replay.until:
            self._replay.add_window(step, deliveries)
            if step == self._replay.until:
                self._keep_replay()
            self._began += time.perf_counter() - began
        if first < self._logged:
            parts = self._world.gather(deliveries[deliveries[:, 0] < self._logged])
            if self._recorder:
                self._write(self._recorder.add_messages, in_order(np.concatenate(parts)))

    def _keep_replay(self) -> None:
        if (replay := self._replay.replay()) and self._recorder:
            self._write(self._recorder.add_replay, replay)

    def _counts(self) -> dict[str, int]:
        parts = self._world.gather(self._simulation.counts() | (self._link_layer.counts() if self._link_layer else {}))
        names = [name for name in (parts or [{}])[0] if self._counted or name != "gradients"]
        return {name: sum(part[name] for part in parts) + self._earlier.get(name, 0) for name in names}

    def _save(self, step: int, seconds: float) -> None:
        if not self._to_folder or step == self._saved_step:
            return
        if step < self._replay.until:
            self._keep_replay()
        figures = figures_of(self._job)
        notes = notes_on_method(self._job)
        state = self._simulation.state() | (self._link_layer.state() if self._link_layer else {})
        counts = self._counts()
        arrays = {name: self._world.collect(*piece) for name, piece in state.items()}
        if self._recorder:
            saved = Saved(step, seconds, counts, 0, arrays, figures, notes, stopping=self._rule.state())
            self._write(self._recorder.add_checkpoint, saved)
        self._saved_step = step
        self._saved_at = time.perf_counter()

    def objective(self) -> float | None:
        """Return that of the latest reading, on rank 0."""
        return self._reading.objective if self._reading else None

    def restore(self, saved: Saved) -> None:
        self._simulation.restore(saved.step, saved.arrays)
        if self._link_layer:
            self._link_layer.restore(saved.arrays)
        self._rule.restore(saved.stopping)
        self._earlier = saved.counts
        self._saved_step = saved.step
        self._counted = "gradients" in saved.counts
        if saved.step:
            self._replay.until, self._reading = 0, self._read()

    def _judge(self, step: int, fresh: bool, request: StopRequest) -> tuple[int, bool]:
        """As `_agree`. If the reading undercuts the optimum, withdraw that, and judge the step by a certificate."""
        status, save = self._agree(step, fresh, request)
        if status != UNDERCUT:
            return status, save
        self._rule.withdraw(step)
        if self._recorder:
            self._write(self._recorder.withdraw_gap)
        self._reading = self._read()
        return self._agree(step, fresh, request)[0], True

    def _agree(self, step: int, fresh: bool, request: StopRequest) -> tuple[int, bool]:
        """The status, and whether to save. Any rank may have had a signal or a failure; only rank 0 knows the rest."""
        word = self._word
        failure = self._failure or self._simulation.guard.failure
        now = time.perf_counter()
        status = self._status(step, self._reading, fresh) if self._reading else RUNNING
        if not status and now >= self._deadline and self._world.rank == 0:
            status = INTERRUPTED
        save = self._world.rank == 0 and now - self._saved_at >= self._job.options.checkpoint.seconds
        signalled = bool(request.signals)
        failed = failure is not None
        if self._world.size > 1:
            word[:] = status, save, signalled, failed
            self._world.add_everywhere(word)
            status, save, signalled, failed = int(word[0]), *map(bool, word[1:])
        if failed:
            self._raise_failure()
        if signalled:
            self._deadline = min(self._deadline, now + _GRACE_SECONDS)
        return INTERRUPTED if signalled and fresh and not status else status, save

    def _raise_failure(self) -> None:
        with self._world.agreeing():
            self._simulation.guard.raise_failure()
            if self._failure:
                raise OutputError(f"{self._failure} {_AFTER_A_FAILURE}")

    def _status(self, step: int, reading: Reading, fresh: bool) -> int:
        stop = self._stop
        if fresh and (status := self._rule.status(step, reading)):
            return status
        late = stop.seconds is not None and self._seconds() >= stop.seconds
        return BUDGET if late or step >= self._schedule.last_step else RUNNING

    def _progress(self, step: int) -> Progress:
        assert self._reading
        stop = self._stop
        seconds = self._seconds()
        measure = "gap" if self._rule.optimum is not None else "certificate"
        distance = self._reading.distance
        target = stop.gap
        distance = max(distance, self._reading.disagreement)
        if stop.error:
            measure = "error"
            distance = self._reading.error
            target = stop.error
        shares = [step / self._schedule.last_step, seconds / (stop.seconds or math.inf)]
        if target and target < distance < 1:
            shares.append(math.log(distance) / math.log(target))
        return Progress(min(max(shares), 1.0), step / self._simulation.epoch, measure, distance, seconds)

    def _finish(self, step: int, status: int, seconds: float) -> Result | None:
        job = self._job
        simulation = self._simulation
        reading = self._reading
        x = simulation.solution()
        counts = self._counts()
        sketch = self._replay.sketch()
        own_notes = notes_on_method(job)
        self._raise_failure()
        result = None
        with self._world.agreeing(long_wait=True):
            if self._recorder and reading and x is not None:
                summary = self._summary(step, status, seconds, reading, counts)
                cut = f"The log of messages ends at step {self._logged:,}, at its limit of about {MOST_LOGGED:,}."
                notes = (*job.notes, cut) if 0 < self._logged < step else job.notes
                notes += own_notes + tuple(self._rule.notes(step, status, reading, simulation.certificate))
                bounds = simulation.bounds
                if self._rule.optimum != simulation.optimum:
                    bounds = dict.fromkeys(bounds, "the optimum was withdrawn")
                result = self._write(self._recorder.finish, summary, simulation.layout, x, bounds, notes, sketch)
        self._raise_failure()
        return result

    def _summary(
        self, step: int, status: int, seconds: float, reading: Reading, counts: dict[str, int]
    ) -> dict[str, Any]:
        job = self._job
        simulation = self._simulation
        optimum = self._rule.optimum
        return {
            "status": STATUSES[status],
            "settled": status == BUDGET and self._rule.has_settled(step),
            "steps": step,
            "epochs": step / simulation.epoch,
            "objective": reading.objective,
            "optimum": optimum,
            "gap": reading.gap,
            "certificate": reading.certificate if optimum is None else None,
            "certificate_of": simulation.certificate if optimum is None else None,
            "feasibility": reading.feasibility,
            **({"feasibility_of": "agreement"} if simulation.shade == "estimate" else {}),
            **reading.columns,
            **({"error": reading.error} if simulation.bounds_error else {}),
            "problem": job.identity,
            "method": str(simulation.method),
            "epoch_steps": simulation.epoch,
            "step_gradients": simulation.effort.gradients,
            "nodes": job.network.nodes,
            "edges": job.network.edges,
            "ranks": self._world.size,
            **counts,
            **self._traffic,
            "solve_seconds": seconds,
            "netopt_version": __version__,
            "mpi_version": self._world.version(),
        }
