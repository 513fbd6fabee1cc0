"""A run's folder: choosing it, and never replacing an earlier result unless asked to."""

import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from netopt.errors import InputError

TRACE, SUMMARY, SOLUTION, CONFIG, MESSAGES, BOUNDS = FILES = (
    "trace.csv", "summary.json", "solution.csv", "config.yaml", "messages.csv", "bounds.csv",
)  # fmt: skip


@dataclass(frozen=True)
class Destination:
    path: Path
    overwrite: bool = False
    numbered: bool = False  # take path-2, path-3, … where path exists

    def check(self, data: Iterable[Path] = (), config: Path | None = None) -> None:
        """Refuse early, and write nothing. `data` and `config` are the run's own input files."""
        if self.numbered:
            return
        try:
            present = [self.path / name for name in FILES if (self.path / name).exists()]
            inputs = [*data, config] if config and self.path / TRACE not in present else list(data)
            clashes = [file for file in present if any(file.resolve() == path.resolve() for path in inputs)]
        except OSError as error:
            raise self._unwritable(error) from None
        if clashes:
            raise InputError(f"{clashes[0]} is an input of this run, and would be replaced. Choose another folder.")
        if present and not self.overwrite:
            raise self._taken(present[0].name)

    def claim(self) -> Path:
        """Make the folder and an empty trace in it, which keeps other runs out."""
        try:
            folder = self._new_folder() if self.numbered else self.path
            folder.mkdir(parents=True, exist_ok=True)
            for name in FILES if self.overwrite else ():
                (folder / name).unlink(missing_ok=True)
            (folder / TRACE).touch(exist_ok=False)
        except OSError as error:
            raise self._taken(TRACE) if os.path.exists(self.path / TRACE) else self._unwritable(error) from None
        return folder

    def _new_folder(self) -> Path:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        folder = self.path
        for number in itertools.count(2):
            try:
                folder.mkdir()
                break
            except FileExistsError:
                folder = self.path.with_name(f"{self.path.name}-{number}")
        return folder

    def _taken(self, name: str) -> InputError:
        return InputError(
            f"{self.path} already holds a {name}. Choose another folder, or replace the earlier result "
            "with --overwrite (in Python, overwrite=True)."
        )

    def _unwritable(self, error: OSError) -> InputError:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        return InputError(f"The results cannot go to {self.path}: {cause}. Choose another folder with --out.")
