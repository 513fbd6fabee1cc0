"""The report, the plots and the comparison tables that netopt made from a folder under their default names."""

import contextlib
import re
from pathlib import Path

_AXIS = "(_by_(steps|gradients|messages|seconds|bytes|lost_messages|simulated_seconds))?"
_USUAL_COLUMNS = ("objective", "feasibility", "edge_messages", "seconds", "certificate", "dual_gap")
#: By the name of a text file, what netopt's own has near its beginning.
_MARKS = {
    "report.html": " · netopt</title>",
    "comparison.txt": "To a gap of ",
    "comparison.csv": "label,gap,",
    "comparison.tex": "% To a gap of ",
}
_BEGINNING = 2**16  # bytes


def remove_derived(folder: Path) -> None:
    """Remove them, since their run has changed. A user's file of such a name is told by its content, and stays."""
    columns = "|".join(map(re.escape, _columns(folder)))
    picture = re.compile(rf"(convergence(_({columns}))?{_AXIS}|graph_by_(rank|price|visits))\.(png|svg|pdf)")
    for path in list(folder.iterdir()):
        name = path.name.removeprefix(".").removesuffix(".partial")
        if not (name in _MARKS or picture.fullmatch(name)) or not path.is_file():
            continue
        if path.name == f".{name}.partial" or (path.name == name and _is_netopts(path)):
            path.unlink()


def _is_netopts(path: Path) -> bool:
    if path.name in _MARKS:
        return _MARKS[path.name].encode() in _beginning(path)
    return b"Matplotlib" in path.read_bytes()


def _columns(folder: Path) -> set[str]:
    """Return those that a plot of the run, or of a sweep's runs, may be named after."""
    columns = set(_USUAL_COLUMNS)
    for trace in (folder / "trace.csv", *folder.glob("[0-9]*/trace.csv")):
        header = _beginning(trace).partition(b"\n")[0]
        columns.update(re.findall(r"\w+", header.decode("ascii", "ignore")))
    return columns


def _beginning(path: Path) -> bytes:
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return file.read(_BEGINNING)
    return b""
