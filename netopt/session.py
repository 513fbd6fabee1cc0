"""One run, for the command line and for Python alike: from an experiment to a job, and from a job to a result."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from netopt.config.document import Document, is_within
from netopt.config.experiment import CHANGEABLE, Experiment, fixed_settings
from netopt.engine.driver import Driver
from netopt.engine.job import Job, Options, prepare
from netopt.engine.signals import StopRequest
from netopt.engine.world import World
from netopt.errors import InputError, counted
from netopt.results.checkpoint import Saved, read_checkpoint
from netopt.results.files import write_text
from netopt.results.folder import CONFIG, ORIGIN, TRACE, Destination
from netopt.results.origin import keep_origin
from netopt.results.progress import Lines, Progress
from netopt.results.recorder import Recorder
from netopt.results.result import Result


@dataclass(frozen=True)
class Audience:
    """Who follows a run, and may stop it."""

    screen: Lines | None = None
    keep_messages: bool = True  # in the result
    request: StopRequest = field(default_factory=StopRequest)
    show: Callable[[Progress], None] | None = None  # in place of the screen's

    @property
    def showing(self) -> Callable[[Progress], None] | None:
        return self.show or (self.screen.show if self.screen else None)

    def say(self, text: str) -> None:
        if self.screen:
            self.screen.say(text)

    def close(self) -> None:
        if self.screen:
            self.screen.close()


def job_of(world: World, experiment: Experiment) -> Job:
    with experiment.document.naming_lines():
        return prepare(world, experiment.build, experiment.options)


def run(world: World, experiment: Experiment, destination: Destination | None, audience: Audience) -> Result | None:
    with world.agreeing():
        if destination and world.rank == 0:
            destination.check(experiment.files().values(), experiment.document.path)
    job = job_of(world, experiment)
    with world.agreeing():
        if destination:
            experiment.as_yaml(job.options, destination.path)  # so that a failure comes before any file
    return execute(job, experiment, destination, audience)


def execute(
    job: Job, experiment: Experiment | None, destination: Destination | None, audience: Audience
) -> Result | None:
    """Rank 0 writes the folder, talks to the screen, and alone gets the result."""
    world = job.world
    driver = Driver(job, to_folder=destination is not None)
    with contextlib.ExitStack() as stack:
        recorder, saved, notes, show = None, None, job.notes, None
        with world.agreeing():
            if world.rank == 0:
                folder = stack.enter_context(destination.claim()) if destination else None
                if folder:
                    saved, notes = _open(folder, job, experiment)
                recorder = Recorder(folder, job.network.names, _logged(job.options), audience.keep_messages, saved)
                stack.enter_context(recorder)
        if world.rank == 0:
            _introduce(job, saved, notes, audience)
            show = audience.showing
            stack.callback(audience.close)
        return driver.run(recorder, show, audience.request, world.from_root(saved))


def _logged(options: Options) -> tuple[str, ...]:
    """The columns of the log of messages, if there is one."""
    if not options.record.messages:
        return ()
    return ("step", "source", "target", "lost") if options.links else ("step", "source", "target")


def _introduce(job: Job, saved: Saved | None, notes: tuple[str, ...], audience: Audience) -> None:
    for note in notes:
        audience.say(f"Note: {note}")
    size = f"{job.network.nodes:,} nodes and {counted(job.network.edges, 'edge')}"
    going_on = f", from step {saved.step:,}" if saved else ""
    audience.say(f"{job.options.method}, on {size}{going_on}.")


def _open(folder: Path, job: Job, experiment: Experiment | None) -> tuple[Saved | None, tuple[str, ...]]:
    """Make sure that whatever the folder holds is of this run, and return its checkpoint and the notes to show."""
    options, notes = job.options, job.notes
    if (folder / TRACE).exists() and not (folder / ORIGIN).exists():
        if not (experiment and _is_config_of(folder, experiment.document)):
            raise InputError(
                f"{folder} has no {ORIGIN}, so only its own {CONFIG} is known to fit it. Use netopt resume, and set "
                f"nothing but {', '.join(CHANGEABLE)}."
            )
        notes += (f"{folder} has no checkpoint, nor a record of its input. The run repeats its steps from the start.",)
    if experiment:
        settings = fixed_settings(options, experiment.graph, experiment.problem)
        keep_origin(folder, {**settings, "graph": job.digests["graph"]}, experiment.files())
        write_text(folder / CONFIG, experiment.as_yaml(options, folder))
    else:
        keep_origin(folder, {**fixed_settings(options), **job.digests}, {})
    saved, damage = read_checkpoint(folder)
    return saved, (*notes, *damage)


def _is_config_of(folder: Path, document: Document) -> bool:
    """The folder's own, with no override that changes a step."""
    own = document.path is not None and document.path.resolve() == (folder / CONFIG).resolve()
    return own and all(is_within(key, CHANGEABLE) for key in document.overridden)


def config_in(folder: Path) -> Path:
    """Of a run or a sweep that is to go on."""
    if (folder / CONFIG).is_file() and any((folder / name).exists() for name in (TRACE, ORIGIN)):
        return folder / CONFIG
    if (folder / ORIGIN).exists() and (folder / TRACE).exists():
        raise InputError(f"{folder} has no {CONFIG}. If netopt.solve wrote it, repeat that call with resume=True.")
    cause = "holds no run that has begun" if folder.is_dir() else "is no folder"
    raise InputError(f"{folder} {cause}. Name a folder that netopt run wrote, or start again with netopt run --resume.")
