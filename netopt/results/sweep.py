"""What a sweep returns, and its table of runs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from netopt.errors import InputError, counted, some
from netopt.inputs.cells import as_cell
from netopt.results import plots
from netopt.results.files import csv_writer, replacing
from netopt.results.result import Result, resume_command

NO_RESULT = "No run has a result to show. See runs.csv for why, or go on with netopt resume."
_COLUMNS = ("steps", "epochs", "objective", "optimum", "gap", "feasibility", "edge_messages", "solve_seconds", "ranks")
_WITH_LINKS = ("lost_messages", "bytes", "simulated_seconds")
_ENDINGS = {"budget": "used up the budget", "pending": "not done"}
_MOST_NOTES = 8
_SYMBOLS = {"tau": "τ", "lambda": "λ", "alpha": "α"}
_UNSAID = ("kind", "probabilities", "chain", "file", "class")  # their values speak for themselves


class SweepRun(NamedTuple):
    name: str
    #: The swept keys, with this run's values.
    settings: Mapping[str, Any]
    repeat: int
    seed: int
    #: None for a run that failed, or has not ended.
    result: Result | None = None
    error: str | None = None

    @property
    def status(self) -> str:
        """That of the result, or `failed` or `pending`."""
        if self.result:
            return self.result.status
        return "failed" if self.error else "pending"

    @property
    def label(self) -> str:
        """Runs that differ only in a seed have the same."""
        return label_of({key: value for key, value in self.settings.items() if not key.endswith("seed")})


def label_of(settings: Mapping[str, Any], plainly: bool = False) -> str:
    """`plainly` spells out the symbols."""
    parts = []
    for key, value in settings.items():
        name = key.rpartition(".")[2]
        if isinstance(value, Mapping):
            parts.append(label_of(value, plainly) or f"no {name}")
        elif name in _UNSAID and isinstance(value, str):
            parts.append(value)
        else:
            parts.append(f"{name if plainly else _SYMBOLS.get(name, name)} = {_written(value)}")
    return ", ".join(parts)


def _written(value: Any) -> str:
    """As a config would have it."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_written, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    return "null" if value is None else str(value)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The runs of a sweep, in the order of its config."""

    runs: Sequence[SweepRun]
    folder: Path | None
    rank: int = 0

    @property
    def groups(self) -> dict[str, list[Result]]:
        """The results by label, so that each list holds the repeats of one setting."""
        groups: dict[str, list[Result]] = {}
        for run in self.runs:
            if run.result:
                groups.setdefault(run.label or run.result.summary["method"], []).append(run.result)
        return groups

    @property
    def interrupted(self) -> bool:
        return any(run.status in ("interrupted", "pending") for run in self.runs)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """As `netopt.plot`."""
        if not self.groups:
            raise InputError(NO_RESULT)
        return plots.convergence(self.groups, ax, **options)

    def __repr__(self) -> str:
        return f"<Sweep of {counted(len(self.runs), 'run')}>"

    def __str__(self) -> str:
        tally = Counter(map(_ending_of, self.runs))
        counts = ", ".join(f"{count:,} {ending}" for ending, count in tally.items())
        lines = [f"{counted(len(self.runs), 'run')}: {counts}."]
        first_with: dict[str, str] = {}  # each error is told once
        for run in self.runs:
            if run.error:
                first_with.setdefault(run.error.splitlines()[-1], run.name)
        lines += [f"  {name} failed: {error}" for error, name in first_with.items()]
        lines += self._notes()
        if self.folder and self.interrupted:
            lines.append(f"  to go on  {resume_command(self.folder)}")
        if self.folder:
            lines.append(f"  results   {self.folder}")
        return "\n".join(lines)

    def _notes(self) -> list[str]:
        """Return a line for each of the first few different notes, with the runs that have it."""
        runs_with: dict[str, list[str]] = {}
        for run in self.runs:
            for note in run.result.notes if run.result else ():
                runs_with.setdefault(note, []).append(run.name)
        lines = []
        for note, names in list(runs_with.items())[:_MOST_NOTES]:
            lines.append(f"  Note on {'all runs' if len(names) == len(self.runs) else some(names, 2)}: {note}")
        if len(runs_with) > _MOST_NOTES:
            lines.append(f"  The runs' summaries have {counted(len(runs_with) - _MOST_NOTES, 'further note')}.")
        return lines


def _ending_of(run: SweepRun) -> str:
    if run.result and run.result.summary.get("settled"):
        return "settled short of the goal"
    return _ENDINGS.get(run.status, run.status)


def write_runs(path: Path, runs: Sequence[SweepRun]) -> None:
    keys = [key for key in dict.fromkeys(key for run in runs for key in run.settings) if key != "seed"]
    with_links = any(run.result and "bytes" in run.result.summary for run in runs)
    columns = _COLUMNS + _WITH_LINKS if with_links else _COLUMNS
    with replacing(path) as file:
        writer = csv_writer(file)
        writer.writerow(["run", *map(as_cell, keys), "repeat", "seed", "status", *columns, "error"])
        for run in runs:
            settings = [as_cell(_written(run.settings[key])) if key in run.settings else "" for key in keys]
            figures = [run.result and run.result.summary.get(column) for column in columns]
            error = run.error and as_cell(run.error.splitlines()[-1])
            writer.writerow([run.name, *settings, run.repeat, run.seed, run.status, *figures, error])
