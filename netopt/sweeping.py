"""Running a sweep: its runs are dealt in turn to groups of ranks, and each has a folder of its own."""

import contextlib
import gc
import hashlib
import itertools
import re
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netopt import session
from netopt.config.experiment import Experiment, fixed_settings
from netopt.config.study import Study
from netopt.engine.signals import handling_stop_signals
from netopt.engine.world import World
from netopt.errors import InputError, OutputError, counted
from netopt.results.files import as_plain, read_json, write_json, write_text
from netopt.results.folder import CONFIG, ERROR, RUNS, SUMMARY, SWEEP, Destination, run_folder
from netopt.results.origin import keep_origin
from netopt.results.progress import Progress
from netopt.results.result import Result
from netopt.results.stored import load_run_of
from netopt.results.sweep import Sweep, SweepRun, label_of, write_runs
from netopt.session import Audience


class _Outcome(NamedTuple):
    place: int  # among the sweep's runs
    result: Result | None
    error: str | None


def run(
    world: World, plan: Experiment | Study, destination: Destination | None, audience: Audience
) -> Result | Sweep | None:
    """Run a config of either kind. Rank 0 gets the outcome."""
    if isinstance(plan, Experiment):
        return session.run(world, plan, destination, audience)
    with contextlib.ExitStack() as stack:
        folder, runs = None, _listed(plan)
        with world.agreeing():
            if destination and world.rank == 0:
                folder = stack.enter_context(_going_on(plan, destination).claim())
                runs = _open(folder, plan, runs, audience.keep_messages)
        stack.enter_context(handling_stop_signals(audience.request))
        due = [(k, run.name) for k, run in enumerate(runs) if run.result is None or run.status == "interrupted"]
        folder, due = world.from_root((folder, due))
        group, groups = world.place_among_groups(plan.ranks_per_run)
        if world.rank == 0:
            audience.say(_outlook(len(runs), len(due), groups))
            stack.callback(audience.close)
        outcomes = _run_share(world, plan, due[group::groups], folder, audience)
        world.meet(patiently=True)
        for k, result, error in itertools.chain(*world.gather(outcomes)):
            runs[k] = runs[k]._replace(result=result, error=error)
        with world.agreeing():
            if folder and world.rank == 0:
                write_runs(folder / RUNS, runs)
    return Sweep(runs, folder) if world.rank == 0 else None


def _outlook(runs: int, due: int, groups: int) -> str:
    done = f", of which {runs - due:,} are done" if due < runs else ""
    dealt = f", dealt to {groups} groups of ranks" if groups > 1 else ""
    return f"A sweep of {counted(runs, 'run')}{done}{dealt}."


def _listed(plan: Study) -> list[SweepRun]:
    runs, digits = [], len(str(len(plan.runs())))
    for number, ((settings, experiment), repeat) in enumerate(plan.runs(), start=1):
        words = re.findall(r"[a-z0-9.]+", label_of(settings, plainly=True).lower().replace("e-", "em"))
        name = "-".join([f"{number:0{digits}}", *words])[:60].rstrip("-.")
        if plan.repeats > 1:
            name += f"-r{repeat}"
        runs.append(SweepRun(name, as_plain(settings), repeat, experiment.options.seed + repeat))
    return runs


def _going_on(plan: Study, destination: Destination) -> Destination:
    """The command that began a sweep also takes it up again."""
    config, text = destination.path / CONFIG, plan.as_yaml(destination.path)
    if not (destination.numbered or destination.overwrite) and (destination.path / SWEEP).exists():
        with contextlib.suppress(OSError, ValueError):
            destination = replace(destination, resume=destination.resume or config.read_text("utf-8") == text)
    destination.check(plan.files(), plan.document.path)
    return destination


def _open(folder: Path, plan: Study, runs: list[SweepRun], whole: bool) -> list[SweepRun]:
    """Write what the sweep is, and return its runs as far as they have come."""
    digest, text = hashlib.sha256(), plan.as_yaml(folder)
    for _, experiment in plan.variants:
        settings = fixed_settings(experiment.options, experiment.graph, experiment.problem, defaults=False)
        digest.update(repr(as_plain(settings)).encode())
    files = {f"file {k + 1}": file for k, file in enumerate(plan.files())}
    keep_origin(folder, {"sweep": [digest.hexdigest(), plan.repeats]}, files)
    fresh = [{"folder": run.name, "settings": run.settings, "repeat": run.repeat, "seed": run.seed} for run in runs]
    entries: list[dict[str, Any]] = (read_json(folder / SWEEP) or {"runs": fresh})["runs"]
    if (folder / CONFIG).exists() and (folder / CONFIG).read_text("utf-8", "replace") != text:
        for entry in entries:  # the ends have moved, so no run is known to be over
            (run_folder(folder, entry["folder"]) / SUMMARY).unlink(missing_ok=True)
    write_text(folder / CONFIG, text)
    write_json(folder / SWEEP, {"runs": entries})
    runs = [load_run_of(folder, entry, whole) for entry in entries]
    write_runs(folder / RUNS, runs)
    return runs


def _run_share(
    world: World, plan: Study, mine: list[tuple[int, str]], folder: Path | None, audience: Audience
) -> list[_Outcome]:
    """`mine` has the places and names of this group's runs. Its first rank gets the outcomes."""
    outcomes, listed, began = [], plan.runs(), time.perf_counter()

    def showing(turn: int) -> Callable[[Progress], None] | None:
        def show(progress: Progress) -> None:
            share, title = (turn + progress.share) / len(mine), f"run {mine[turn][0] + 1:,} of {len(listed):,}, "
            if shown := audience.showing:
                shown(progress._replace(share=share, seconds=time.perf_counter() - began, title=title))

        return show if world.rank == 0 else None

    with world.groups(plan.ranks_per_run) as group:
        for turn, (k, name) in enumerate(mine):
            gc.collect(1)  # the last run's arrays, which the command's rare collections would leave to pile up
            if any(group.all_gather(bool(audience.request.signals))):
                break
            (_, experiment), repeat = listed[k]
            quiet = replace(audience, screen=None, show=showing(turn))
            result, error = _attempt(group, experiment.repeated(repeat), folder and run_folder(folder, name), quiet)
            if group.rank == 0:
                outcomes.append(_Outcome(k, result, error))
    return outcomes


def _attempt(
    group: World, experiment: Experiment, folder: Path | None, audience: Audience
) -> tuple[Result | None, str | None]:
    try:
        result = session.run(group, experiment, Destination(folder, resume=True) if folder else None, audience)
    except Exception as error:
        if group.size > 1 and not getattr(error, "agreed", False):
            raise
        plain = isinstance(error, InputError | OutputError)
        text = str(error) if plain else "".join(traceback.format_exception(error)).strip()
        if folder and group.rank == 0:
            with contextlib.suppress(OSError):
                folder.mkdir(exist_ok=True)
                write_text(folder / ERROR, text + "\n")
        return None, text
    if result and not audience.keep_messages:  # nobody will ask for more than the trace and the summary
        result = replace(result, x=np.empty(0), names=(), nodes=(), _sketch=None)
    return result, None
