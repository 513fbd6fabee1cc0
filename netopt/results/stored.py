"""Opening the folder of a run or a sweep."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from netopt.errors import InputError, quoted
from netopt.results import tables
from netopt.results.files import read_json
from netopt.results.folder import BOUNDS, ERROR, GRAPH, MESSAGES, SOLUTION, SUMMARY, SWEEP, TRACE, run_folder
from netopt.results.result import Result
from netopt.results.sweep import Sweep, SweepRun


def load(folder: Path, whole: bool = True) -> Result | Sweep:
    """Unless `whole`, without the solution and the messages, which may be large."""
    if listed := read_json(folder / SWEEP):
        return Sweep([load_run_of(folder, entry, whole) for entry in listed["runs"]], folder)
    if result := _load_run(folder, whole):
        return result
    cause = f"has no {TRACE} with a row in it" if folder.is_dir() else "is no folder"
    raise InputError(f"{folder} {cause}. Name a folder that netopt run wrote, such as one in runs/.")


def groups_of(sources: Any) -> dict[str, list[Result]]:
    """Results by label, from a result, a sweep or a folder, a list of those, or a mapping from labels to either."""
    if isinstance(sources, Mapping):
        return {str(label): [*chain(*groups_of(runs).values())] for label, runs in sources.items()}
    found = [_opened(source) for source in (sources if isinstance(sources, list | tuple) else [sources])]
    methods = [source.summary["method"] for source in found if isinstance(source, Result)]
    by_method = all(methods) and len(set(methods)) == len(methods)
    names = [source.folder.resolve().name if source.folder else "" for source in found]
    if len(set(names)) < len(names):
        names = [str(source.folder or f"Run {k + 1}") for k, source in enumerate(found)]
    groups: dict[str, list[Result]] = {}
    for name, source in zip(names, found, strict=True):
        if isinstance(source, Result):
            groups[source.summary["method"] if by_method else name] = [source]
        else:
            prefix = f"{name}: " if len(found) > 1 else ""
            groups |= {prefix + label: runs for label, runs in source.groups.items()}
    if not groups:
        raise InputError("No run has a result to show. See runs.csv for why, or go on with netopt resume.")
    return groups


def _opened(source: Any) -> Result | Sweep:
    if not isinstance(source, Result | Sweep | str | PathLike):
        raise InputError(f"{quoted(source)} is no run. Pass a result, a sweep, or the path of a folder.")
    return source if isinstance(source, Result | Sweep) else load(Path(source), whole=False)


def load_run_of(sweep: Path, entry: dict[str, Any], whole: bool) -> SweepRun:
    folder = run_folder(sweep, entry["folder"])
    error = (folder / ERROR).read_text("utf-8", "replace").strip() if (folder / ERROR).exists() else None
    result = _load_run(folder, whole) if (folder / SUMMARY).exists() else None
    return SweepRun(entry["folder"], entry["settings"], entry["repeat"], entry["seed"], result, error)


def _load_run(folder: Path, whole: bool) -> Result | None:
    trace = tables.read_columns(folder / TRACE)[0] if folder.is_dir() else {}
    summary = read_json(folder / SUMMARY)
    if not trace:
        return None
    sketch = read_json(folder / GRAPH)
    bounds = tables.read_columns(folder / BOUNDS)[0] if summary else {}
    names, x = tables.read_solution(folder / SOLUTION) if summary and whole else ([], np.empty(0))
    summary = _completed(summary or _so_far(trace), trace)
    if "gradients" in summary:  # a run that an earlier release began has no such column
        trace.setdefault("gradients", np.full(len(trace["step"]), np.nan))
    nodes: Sequence[Hashable] = sketch["nodes"] if sketch else range(summary["nodes"])
    if not sketch and len(names) == len(nodes) and "hops" not in summary and "price" not in summary:
        nodes = names  # the solution's rows are nodes, and neither features nor generators
    messages = None
    if whole and summary["status"] != "unfinished" and (folder / MESSAGES).exists():
        messages, nodes = tables.read_messages(folder / MESSAGES, nodes)
    bounds = {name: column for name, column in bounds.items() if name not in ("step", "epoch")}
    return Result(x, names, nodes, trace, bounds, summary, messages, tuple(summary["notes"]), folder, _sketch=sketch)


def _so_far(trace: dict[str, Any]) -> dict[str, Any]:
    """For a run that goes on, or was killed."""
    last = {name: None if np.isnan(column[-1]) else column[-1].item() for name, column in trace.items()}
    epoch_steps = round(last["step"] / last["epoch"]) if last["epoch"] else 1
    known = {"steps": last["step"], "epochs": last["epoch"], "solve_seconds": last["seconds"], "nodes": epoch_steps}
    return {"status": "unfinished", "optimum": None, "ranks": None, **last, **known}


def _completed(summary: dict[str, Any], trace: dict[str, Any]) -> dict[str, Any]:
    """With the keys that earlier releases did not write. Their RCD steps sent 2(τ − 1) messages for τ gradients."""
    of_rcd = "hops" not in summary and summary["status"] != "unfinished" and summary["steps"]
    return {
        "method": None,
        "epoch_steps": summary["nodes"],
        "step_gradients": summary["edge_messages"] // summary["steps"] // 2 + 1 if of_rcd else 1,
        "certificate_of": "spread of prices" if "certificate" in trace else None,
        "notes": [],
        **summary,
    }
