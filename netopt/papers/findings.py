"""What the reading of an experiment is given, and what it gives back."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from netopt.config.study import Study
from netopt.errors import InputError
from netopt.inputs.cells import as_cell
from netopt.inputs.csv_files import csv_writer
from netopt.results import plots
from netopt.results.files import replacing, write_text
from netopt.results.result import Result
from netopt.results.sweep import Sweep


class PaperRuns(NamedTuple):
    study: Study
    sweep: Sweep

    def runs(self) -> list[tuple[Any, Result]]:
        """Each run's method as the config gives it, and its result."""
        pairs = zip(self.study.runs(), self.sweep.runs, strict=True)
        return [(variant.experiment.options.method, run.result) for (variant, _), run in pairs if run.result]

    def require(self, fits: object, what: str) -> None:
        if not fits:
            raise InputError(f"This experiment needs {what}. Set that back, or use netopt run and netopt plot.")


class Claim(NamedTuple):
    said: str
    measured: str
    holds: bool | None  # None where a changed config does not test it


class Findings(NamedTuple):
    source: str
    figure: Any
    numbers: Sequence[Mapping[str, Any]]
    claims: Sequence[Claim]
    remarks: Sequence[str] = ()

    def verdict(self) -> str:
        tested = {claim.holds for claim in self.claims} - {None}
        if True in tested:
            return "holds in part" if False in tested else "holds"
        return "does not hold" if tested else "not tested"

    def write(self, stem: Path, changes: Sequence[str]) -> str:
        """Return the text, with the names of the files."""
        lines = [f"{self.source}: {self.verdict()}."]
        for said, measured, holds in self.claims:
            verdict = {True: "Holds.", False: "Does not hold.", None: "Not tested."}[holds]
            lines += [_entry("Claim", said), _entry("Measured", f"{measured} {verdict}".strip())]
        text = "\n".join([*lines, *(_entry("Note", remark) for remark in (*self.remarks, *changes))])
        plots.save(self.figure, stem.with_suffix(".png"))
        with replacing(stem.with_suffix(".csv")) as file:
            writer = csv_writer(file)
            writer.writerow(self.numbers[0])
            writer.writerows([as_cell(v) if isinstance(v, str) else v for v in row.values()] for row in self.numbers)
        write_text(stem.with_suffix(".txt"), text + "\n")
        return f"{text}\n{_entry('Files', f'{stem}.png, .csv and .txt')}"


def _entry(name: str, text: str) -> str:
    head = f"  {name:<10}"
    return textwrap.fill(text, 100, initial_indent=head, subsequent_indent=" " * len(head), break_on_hyphens=False)
