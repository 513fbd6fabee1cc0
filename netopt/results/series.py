"""A run's trace as a curve: what it can be set against, which bounds belong to it, and the spread of repeats."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, choose_from
from netopt.inputs.settings import plain_name
from netopt.results.run_data import RunData


class Axis(NamedTuple):
    column: str  # of the trace
    label: str  # in a plot
    heading: str | None = None  # in a comparison for people, if it is shown there
    format: str = ",.0f"


AXES = {
    "epochs": Axis("epoch", "Epochs", "Epochs", ",.1f"),
    "steps": Axis("step", "Steps", "Steps"),
    "gradients": Axis("gradients", "Gradients evaluated", "Gradients"),
    "messages": Axis("edge_messages", "Messages along edges", "Messages"),
    "seconds": Axis("seconds", "Seconds", "Seconds", ".3g"),
    "bytes": Axis("bytes", "Bytes along edges", "Bytes"),
    "lost_messages": Axis("lost_messages", "Lost messages"),
    "simulated_seconds": Axis("simulated_seconds", "Simulated seconds", "Simulated s", ".4g"),
}
_BOUNDED = {
    "sun_theorem_1": "squared_gradient",
    "nng_theorem_5_1_distance": "distance",
    "nng_theorem_5_1_objective": "gap",
}
_SOURCES = {"nng": "NNG", "fxy": "FXY", "sun": "SSXY", "lecture": "Lecture"}
_MOST_POINTS = 1500


def axis_named(name: str) -> str:
    plain = plain_name(name).removeprefix("edge_")
    if found := next((axis for axis in AXES if plain in (axis, axis[:-1])), None):
        return found
    raise InputError(f"The x axis cannot be {name!r}. {choose_from(plain, AXES)}")


def axes_of(results: Iterable[RunData]) -> list[str]:
    """Those that all of them have."""
    traces = [result.trace for result in results]
    return [name for name, axis in AXES.items() if name == "gradients" or all(axis.column in trace for trace in traces)]


def counts_gradients(result: RunData) -> bool:
    """Whether the trace has a count of gradients. If not, `along` estimates them from the steps."""
    return "gradients" in result.trace and not np.isnan(result.trace["gradients"]).any()


def along(result: RunData, axis: str) -> Array:
    if axis not in axes_of([result]):
        raise InputError(
            f"{result.folder or 'A run'} has no {axis}. Give its config a section links, and run it again."
        )
    if axis == "gradients" and not counts_gradients(result):
        return result.trace["step"] * float(result.summary["step_gradients"])
    return result.trace[AXES[axis].column].astype(float)


def heights(result: RunData, measure: str) -> Array:
    """The gap is the certificate where no optimum is known. It counts by its size, since it may cross 0."""
    trace = result.trace
    if measure == "gap":
        return trace["certificate"] if "certificate" in trace else abs(trace["gap"])
    if measure == "dual_gap" and "duality_gap" in trace and result.optimum is not None:
        return result.optimum - trace["objective"] + trace["duality_gap"]
    if measure not in trace:
        columns = [name for name in trace if name not in ("step", "epoch")]
        raise InputError(f"The trace of {result.folder or 'a run'} has no {measure!r}. {choose_from(measure, columns)}")
    return trace[measure]


def bounds_on(result: RunData, measure: str) -> dict[str, Array]:
    """In the units of `heights`."""
    first = abs(result.trace["objective"][0] - (result.optimum or 0.0)) if measure == "gap" else 1.0
    usual = "dual_gap" if "dual_gap" in result.trace else "gap"
    return {
        name: values / first
        for name, values in result.bounds.items()
        if first and _BOUNDED.get(name, "dual_gap" if name.endswith("_dual") else usual) == measure
    }


def bound_title(name: str) -> str:
    """'nng_theorem_3_1' is 'NNG Theorem 3.1', and 'fxy_8' is 'FXY (8)'."""
    found = re.match(r"(?P<source>[a-z]+)(?P<theorem>_theorem)?_(?P<number>\d+(_\d+)*)(?P<markov>_markov)?", name)
    if not found or found["source"] not in _SOURCES:
        return name.replace("_", " ").capitalize()
    source = _SOURCES[found["source"]]
    number = found["number"].replace("_", ".")
    title = f"{source} Theorem {number}" if found["theorem"] else f"{source} ({number})"
    return f"{title} with Markov" if found["markov"] else title


def on_one_grid(xs: Sequence[Array], ys: Sequence[Array]) -> tuple[Array, Array]:
    """Points up to the end of the median run, and a row of values for each run. One that has ended keeps its last."""
    median = xs[int(np.argsort([x[-1] for x in xs])[len(xs) // 2])]
    kept = _thinned(len(median))
    grid = median[kept]
    if len(xs) == 1:
        return grid, ys[0][None, kept]
    rows = [np.maximum(np.searchsorted(x, grid, side="right") - 1, 0) for x in xs]
    return grid, np.array([y[row] for y, row in zip(ys, rows, strict=True)])


def _thinned(count: int) -> Array:
    """The rows to draw: evenly spaced ones, and more of the first, for a logarithmic axis."""
    if count <= _MOST_POINTS:
        return np.arange(count)
    early = np.geomspace(1, count - 1, 200)
    even = np.linspace(0, count - 1, _MOST_POINTS)
    return np.unique(np.r_[early, even].round().astype(int))


def first_row_within(result: RunData, gap: float) -> int | None:
    """The row from which the run stays within the gap."""
    outside = np.flatnonzero(~(heights(result, "gap") <= gap))
    row = int(outside[-1]) + 1 if len(outside) else 0
    return row if row < len(result.trace["step"]) else None
