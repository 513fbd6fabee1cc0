"""Starting the sides of a comparison, and printing it."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from netopt.mpi.launcher import PERMISSIONS, find_launcher

HERE = Path(__file__).parent
TIMEOUT = 900


def answer_of(script: str, *arguments: Any, ranks: int = 1, python: Path | None = None) -> Any:
    """Run a script of this folder, and return the JSON in its last line."""
    launcher = python.with_name("mpiexec") if python else ranks > 1 and find_launcher()
    command = [
        *[launcher, "-n", ranks] * (ranks > 1),
        python or sys.executable,
        HERE / script,
        *map(json.dumps, arguments),
    ]
    output = subprocess.check_output(list(map(str, command)), timeout=TIMEOUT, env={**PERMISSIONS, **os.environ})
    return json.loads(output.splitlines()[-1])


def spread(values: Sequence[float]) -> str:
    return "{} ({}–{})".format(*map(figure, (statistics.median(values), min(values), max(values))))


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def print_cells(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_head(*titles: str) -> None:
    print_cells(*titles)
    print_cells(*["---"] * len(titles))


def print_row(case: str, pairs: Sequence[Sequence[float]], *more: str) -> None:
    """Both sides' medians, and the ratio of the first to the second."""
    medians = (figure(statistics.median(side)) for side in zip(*pairs, strict=True))
    print_cells(case, *medians, spread([first / second for first, second in pairs]), *more)


def require(agreeing: object, case: str) -> None:
    if not agreeing:
        sys.exit(f"{case}: the two sides reached different answers")
