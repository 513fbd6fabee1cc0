"""The arguments, exit statuses and ways of speaking that commands share."""

import functools
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from netopt.mpi.environment import announced_rank
from netopt.mpi.world import World
from netopt.results.progress import Lines

if TYPE_CHECKING:
    from netopt.config.experiment import Experiment
    from netopt.config.study import Study

FAILED = 1
BAD_INPUT = 2
DIVERGED = 3
INTERRUPTED = 130

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The experiment, as a YAML file.", show_default=False)]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a sweep.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in method.tau=7. May be repeated."),
]


def parsed(overrides: list[str] | None) -> dict[str, Any]:
    from netopt.config.document import parse_override

    values: dict[str, Any] = {}
    for key, value in map(parse_override, overrides or ()):
        values.pop(key, None)  # so that they apply in the order given
        values[key] = value
    return values


def plan_from(world: World, config: Path, overrides: list[str] | None) -> "Experiment | Study":
    from netopt.config.document import read
    from netopt.config.study import plan_of

    with world.agreeing():
        return plan_of(read(config, parsed(overrides)))


def announce_compiling(world: World, screen: Lines) -> None:
    from netopt.compiled import cache

    if world.rank == 0:
        cache.listeners[:] = [functools.cache(lambda: screen.say("Compiling kernels; later runs will reuse them."))]


def complain(message: str) -> None:
    if announced_rank() == 0:
        sys.stderr.write(f"netopt: {message}\n")
        sys.stderr.flush()
    else:
        time.sleep(0.5)  # a launcher may end rank 0 as soon as another rank has failed
