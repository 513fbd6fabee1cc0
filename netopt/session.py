"""One run, for the command line and for Python alike: from an experiment to a job, and from a job to a result."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from netopt.config.document import Document, is_within
from netopt.config.experiment import CHANGEABLE, Experiment, fixed_settings
from netopt.engine.driver import Driver
from netopt.engine.job import Job, Options, prepare
from netopt.engine.resuming import Resumption
from netopt.errors import InputError, counted
from netopt.mpi.signals import StopRequest
from netopt.mpi.world import World
from netopt.problems.fingerprints import Fingerprint
from netopt.results.checkpoint import Saved
from netopt.results.files import write_text
from netopt.results.folder import CONFIG, ORIGIN, TRACE, Destination, holds_result
from netopt.results.origin import digest_of, keep_frames, origin_of, read_origin, require_same_origin, write_origin
from netopt.results.progress import Lines, Progress
from netopt.results.recorder import Recorder
from netopt.results.recovery import FolderScan, scan_folder
from netopt.results.result import Result


@dataclass(frozen=True)
class Output:
    """Who follows a run, and may stop it."""

    screen: Lines | None = None
    keep_messages: bool = True  # in the result
    request: StopRequest = field(default_factory=StopRequest)
    show: Callable[[Progress], None] | None = None  # in place of the screen's
    said: set[str] = field(default_factory=set)

    @property
    def showing(self) -> Callable[[Progress], None] | None:
        return self.show or (self.screen.show if self.screen else None)

    def say(self, text: str) -> None:
        if self.screen:
            self.screen.say(text)
            self.said.add(text)

    def close(self) -> None:
        if self.screen:
            self.screen.close()


def job_of(world: World, experiment: Experiment) -> Job:
    with experiment.document.naming_lines():
        return prepare(world, experiment.build, experiment.options)


def run(world: World, experiment: Experiment, destination: Destination | None, output: Output) -> Result | None:
    with world.agreeing():
        if destination and world.rank == 0:
            destination.check(experiment.files().values(), experiment.document.path)
    job = job_of(world, experiment)
    with world.agreeing():
        if destination:
            experiment.as_yaml(job.options, destination.path)  # so that a failure comes before any file
    return execute(job, experiment, destination, output)


def execute(job: Job, experiment: Experiment | None, destination: Destination | None, output: Output) -> Result | None:
    """Rank 0 writes the folder, talks to the screen, and alone gets the result."""
    world = job.world
    driver = Driver(job, to_folder=destination is not None)
    with contextlib.ExitStack() as stack:
        recorder = show = found = None
        origin: dict[str, Any] = {}
        with world.agreeing(long_wait=bool(destination and destination.resume)):
            if world.rank == 0 and destination:
                origin = _origin(job, experiment)
                found = _survey(stack.enter_context(destination.claim()), origin, job, experiment)
        saved, evidence = world.from_root((found.saved, found.evidence()) if found else (None, None))
        notes: list[str] = []
        first_figures: Fingerprint = {}
        if destination and evidence:
            resumption = Resumption(job, driver.objective)
            first_figures = resumption.first_figures
            notes += resumption.restore(destination.path, saved, evidence, driver.restore)
        with world.agreeing():
            if world.rank == 0:
                notes += _open(found, origin, job, experiment) if found else []
                logged = _logged(job.options)
                recorder = Recorder(found, job.network.names, logged, output.keep_messages, first_figures)
                stack.enter_context(recorder).notes += notes
        if world.rank == 0:
            _introduce(job, saved, (*job.notes, *notes), output)
            show = output.showing
            stack.callback(output.close)
        return driver.run(recorder, show, output.request, saved)


def _logged(options: Options) -> tuple[str, ...]:
    """The columns of the log of messages, if there is one."""
    if not options.record.messages:
        return ()
    return ("step", "source", "target", "lost") if options.links else ("step", "source", "target")


def _introduce(job: Job, saved: Saved | None, notes: tuple[str, ...], output: Output) -> None:
    for note in notes:
        output.say(f"Note: {note}")
    size = f"{job.network.nodes:,} nodes and {counted(job.network.edges, 'edge')}"
    going_on = f", from step {saved.step:,}" if saved else ""
    output.say(f"{job.options.method}, on {size}{going_on}.")


def _origin(job: Job, experiment: Experiment | None) -> dict[str, Any]:
    if experiment is None:
        return origin_of({**fixed_settings(job.options), **job.digests}, {})
    settings = fixed_settings(job.options, experiment.graph, experiment.problem)
    return origin_of({**settings, "graph": job.digests["graph"]}, experiment.files())


def _survey(folder: Path, origin: dict[str, Any], job: Job, experiment: Experiment | None) -> FolderScan:
    """Make sure that whatever the folder holds has this run's settings and files, and write nothing."""
    stored = read_origin(folder)
    if stored:
        require_same_origin(folder, stored, origin, experiment.files() if experiment else {})
    row_steps = math.ceil(min(job.options.record.every * job.simulation.epoch, 2**62))
    found = scan_folder(folder, digest_of(stored or origin), row_steps)
    vouched_for = stored or found.saved or (experiment and _is_config_of(folder, experiment.document))
    if (folder / TRACE).exists() and not vouched_for:
        raise InputError(
            f"{folder / ORIGIN} is missing or damaged, so only its own {CONFIG} is known to fit the folder. Use netopt "
            f"resume, and set nothing but {', '.join(CHANGEABLE)}. Or start a new run in another folder."
        )
    return found


def _open(found: FolderScan, origin: dict[str, Any], job: Job, experiment: Experiment | None) -> list[str]:
    """Repair the folder, write what the run is, and return notes on the repairs."""
    folder = found.folder
    notes = []
    if not read_origin(folder):
        if (folder / TRACE).exists() and not found.saved:
            notes.append(
                f"{folder} has no checkpoint, nor a record of its input. The run repeats its steps from the start."
            )
        notes += write_origin(folder, origin)
    if experiment:
        keep_frames(folder, experiment.files().values())
        write_text(folder / CONFIG, experiment.as_yaml(job.options, folder))
    return notes + found.repair()


def _is_config_of(folder: Path, document: Document) -> bool:
    """The folder's own, with no override that changes a step."""
    own = document.path is not None and document.path.resolve() == (folder / CONFIG).resolve()
    return own and all(is_within(key, CHANGEABLE) for key in document.overridden)


def config_in(folder: Path) -> Path:
    """Of a run or a sweep that is to go on."""
    if (folder / CONFIG).is_file() and holds_result(folder):
        return folder / CONFIG
    if (folder / ORIGIN).exists():
        raise InputError(
            f"{folder} has no {CONFIG}. If netopt.solve wrote it, repeat that call with resume=True. Otherwise give "
            "its config to netopt run --resume."
        )
    cause = "holds no run that has begun" if folder.is_dir() else "is no folder"
    raise InputError(f"{folder} {cause}. Name a folder that netopt run wrote, or start again with netopt run --resume.")
