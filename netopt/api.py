"""netopt from Python. Under `mpirun`, every rank makes the same call."""

import inspect
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field

from netopt import inspection, session, sweeping
from netopt.config.document import Source, read
from netopt.config.experiment import Experiment
from netopt.config.study import Study, plan_of
from netopt.engine.job import Options, Problem, prepare
from netopt.engine.schedule import Checkpoint, Record, Stop
from netopt.errors import InputError, quoted
from netopt.inputs.remarks import collecting_remarks
from netopt.inputs.settings import SEED, Settings, Whole, choice
from netopt.language.base_classes import Custom
from netopt.links.settings import Links
from netopt.methods.allocation.design import Design
from netopt.methods.catalogue import Method
from netopt.methods.own_method import OwnMethod
from netopt.mpi.environment import launched
from netopt.mpi.world import World
from netopt.network.graph import Network, as_networkx, from_records, records_of
from netopt.network.partition import Scheme
from netopt.network.sources import GraphFile
from netopt.problems.allocation.problem import Allocation, PathProblem
from netopt.problems.composite.problem import TokenProblem
from netopt.problems.costs import BuiltIn, Cost
from netopt.results import comparison, plots, stored
from netopt.results.folder import Destination
from netopt.results.progress import display
from netopt.results.result import Result
from netopt.session import Output

S = TypeVar("S", bound=Settings)
PathLike = str | os.PathLike[str]


class _Arguments(Settings):
    seed: Whole = Field(ge=0, description=SEED)
    partition: Annotated[Scheme, choice]


def solve(
    graph: Any,
    problem: Problem | BuiltIn | Cost,
    method: Method | Custom | None = None,
    *,
    seed: int = 0,
    stop: Stop | None = None,
    record: Record | None = None,
    partition: Scheme = "auto",
    links: Links | None = None,
    checkpoint: Checkpoint | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    comm: Any = None,
) -> Result:
    """Solve a problem over a connected networkx graph.

    Arrays in the problem and in the result follow the order of `graph.nodes`. A bare cost stands for
    `Allocation(cost)`, whose x sum to 0. Without a method, the problem gets its default one.

    Files are written only if `out` names a folder. With `resume`, a run that this call began there goes on.
    `comm` is an mpi4py communicator; by default the run takes all ranks that the launcher started.
    """
    destination = _destination(out, overwrite, resume)
    with World(comm) as world:
        with world.agreeing():
            given = _Arguments(seed=seed, partition=partition)
            options = Options(
                method=_method(method),
                seed=given.seed,
                stop=_settings(Stop, stop),
                record=_settings(Record, record),
                partition=given.partition,
                checkpoint=_settings(Checkpoint, checkpoint),
                links=None if links is None else _settings(Links, links),
            )
            if destination and world.rank == 0:
                destination.check()
        job = prepare(world, lambda: _input(graph, problem), options, digested=destination is not None)
        result = _share(world, session.execute(job, None, destination, _output(progress)))
    return _unless_interrupted(result)


def run(
    config: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    comm: Any = None,
) -> Any:
    """Run a config, given as a path or a dict. `overrides` is `--set`, as in `{"method.tau": 7}`.

    It returns a `Result`, or a `Sweep` if the config has `sweep` or `repeats`.
    """
    destination = _destination(out, overwrite, resume)
    with World(comm) as world:
        outcome = _share(world, sweeping.run(world, _plan(world, config, overrides), destination, _output(progress)))
    return _unless_interrupted(outcome)


def resume(
    folder: PathLike, overrides: Mapping[str, Any] | None = None, *, progress: bool = False, comm: Any = None
) -> Any:
    """Go on with the run or the sweep that `run` began in a folder. `{"stop.epochs": 500}` extends a finished one."""
    return run(session.config_in(Path(folder)), overrides, out=folder, resume=True, progress=progress, comm=comm)


def check(config: Source, overrides: Mapping[str, Any] | None = None, *, comm: Any = None) -> dict[str, Any]:
    """Validate a config and return what `netopt check --json` prints."""
    with World(comm) as world:
        return inspection.check(world, _plan(world, config, overrides))


def design(config: Source, overrides: Mapping[str, Any] | None = None, *, comm: Any = None) -> Design:
    """Compare RCD's probabilities for a config. The result maps each choice to what `netopt design --json` prints."""
    with World(comm) as world:
        return inspection.design(world, _plan(world, config, overrides), lambda name: None)


def reproduce(
    name: str, overrides: Mapping[str, Any] | None = None, *, out: PathLike = "figures", comm: Any = None
) -> str:
    """Redo one paper's experiment on the caller's ranks. Write its files, and return the claims and verdicts."""
    from netopt import papers

    (name,) = papers.chosen(name, one=True)
    with World(comm) as world:
        return papers.reproduce(world, name, None, overrides or {}, Path(out), Output(), own_ranks=False)


def load(folder: PathLike) -> Any:
    """The `Result` or the `Sweep` in a folder. Names come back as text."""
    return stored.load(Path(folder))


def plot(
    runs: Any, ax: Any = None, *, x: str = "epochs", y: str = "gap", bounds: str = "best", log_x: bool = False
) -> Any:
    """Draw the convergence of runs, and return the matplotlib axes.

    `runs` is a result, a sweep or a folder, a list of those, or a mapping from labels to either.
    The other keywords are those of the command `netopt plot`.
    """
    return plots.convergence(stored.groups_of(runs), ax, x=x, y=y, bounds=bounds, log_x=log_x)


def compare(runs: Any, gap: float | None = None) -> comparison.Comparison:
    """The effort that `runs`, as for `plot`, took to reach a gap. It has `rows`, `as_csv()` and `as_latex()`."""
    return comparison.compare(stored.groups_of(runs), gap)


def report(folder: PathLike) -> Path:
    """Write the folder's report.html, and return its path."""
    from netopt.results.report import write_report

    return write_report(Path(folder))


def read_graph(
    path: Any,
    *,
    format: str = "auto",
    component: str = "all",
    names: str = "id",
    source: str | int | None = None,
    target: str | int | None = None,
    encoding: str | None = None,
) -> Any:
    """Read a graph file, or a pandas frame, into a simple undirected `networkx.Graph`.

    The keywords are the keys of a config's section `graph`, and the nodes are a config's, in the same order. What a run
    would note of how the file was read, such as another layout that it may have, is given as a warning.
    """
    keys: dict[str, Any] = {"format": format, "component": component, "names": names, "encoding": encoding}
    file = GraphFile(file=path, source=source, target=target, **keys)
    with collecting_remarks() as remarks:
        records = file.records()
    for note in (*remarks, *records.notes):
        warnings.warn(note, stacklevel=2)
    return as_networkx(records, file.component == "largest")


def _input(graph: Any, given: Problem | BuiltIn | Cost) -> tuple[Network, Problem]:
    if _takes_one_argument(getattr(given, "value", None)):
        raise InputError("The cost's value takes x alone, as an f of all blocks does. Pass netopt.Smooth(f).")
    problem = given if isinstance(given, PathProblem | TokenProblem) else Allocation(given)
    if (graph is None or isinstance(problem, TokenProblem)) and (own := problem._network()):
        if graph is not None:
            raise InputError("The graph of a PolicyEvaluation is its transitions. Pass None for the graph.")
        return own, problem
    if not hasattr(graph, "is_directed"):
        raise InputError(f"graph is {quoted(graph)}. Pass a networkx graph; netopt.read_graph reads a file or a frame.")
    return from_records(records_of(graph), "The graph", None), problem


def _method(given: Method | Custom | None) -> Method | dict[str, Any]:
    if isinstance(given, Custom):
        return OwnMethod.around(given)
    if given is not None and not isinstance(given, Method):
        raise InputError(f"method is {quoted(given)}. Pass a netopt.RCD(…), a netopt.MCDCA(…), or another method.")
    return given or {}


def _takes_one_argument(method: Any) -> bool:
    return inspect.ismethod(method) and list(inspect.signature(method).parameters) == ["x"]


def _plan(world: World, config: Source, overrides: Mapping[str, Any] | None) -> Experiment | Study:
    with world.agreeing():
        return plan_of(read(config, overrides))


def _output(progress: bool) -> Output:
    return Output(display(launched()) if progress else None)


def _destination(out: PathLike | None, overwrite: bool, resume: bool) -> Destination | None:
    if resume and out is None:
        raise InputError("resume needs the folder of the run. Pass it as out.")
    return None if out is None else Destination(Path(out), overwrite, resume=resume)


def _settings(kind: type[S], given: S | None) -> S:
    if given is not None and not isinstance(given, kind):
        raise InputError(f"{kind.section} is {quoted(given)}. Pass a netopt.{kind.__name__}(…).")
    return kind() if given is None else given


def _share(world: World, outcome: Any) -> Any:
    return replace(world.from_root(outcome), rank=world.rank)


def _unless_interrupted(outcome: Any) -> Any:
    """The files are written by now. A script that loops over runs must still end on Ctrl-C."""
    interrupted = outcome.status == "interrupted" if isinstance(outcome, Result) else outcome.interrupted
    if interrupted:
        raise KeyboardInterrupt
    return outcome
