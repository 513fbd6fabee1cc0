"""One HTML file about a run or a sweep. It loads nothing, and the user's text reaches it only as text.

page.html is its template, into which go style.css, and replay.js, which plays the stored messages.
"""

import base64
import json
import string
import tempfile
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

from netopt.network.graph import MOST_DRAWN
from netopt.results import drawing, plots
from netopt.results.comparison import compare
from netopt.results.files import write_text
from netopt.results.folder import CONFIG
from netopt.results.result import Result
from netopt.results.stored import groups_of, load, read_replay

REPORT = "report.html"
_MOST_SETTINGS = 20_000  # letters


def write_report(folder: Path) -> Path:
    """Write the report of a run's or a sweep's folder into it, and return the report's path."""
    loaded = load(folder, whole=False)
    groups = groups_of(loaded)
    figure = plots.new_figure((7.5, 4.2))
    plots.convergence(groups, figure.subplots())
    first = next(iter(groups.values()))[0]
    replay = _replay_of(first)
    of_sweep = not isinstance(loaded, Result)
    outcome = [str(loaded)]
    if of_sweep:
        outcome += ["", str(compare(groups))]
    files = resources.files(__name__)
    page = string.Template(files.joinpath("page.html").read_text("utf-8")).substitute(
        title=escape(folder.resolve().name),
        outcome=escape("\n".join(outcome)),
        settings=escape(_settings_text(folder / CONFIG)),
        plot=_as_data_url(figure),
        about=escape(_about_replay(first, replay, of_sweep)),
        replay=json.dumps(replay, separators=(",", ":")).replace("<", "\\u003c"),
        style=files.joinpath("style.css").read_text("utf-8"),
        script=files.joinpath("replay.js").read_text("utf-8"),
    )
    write_text(folder / REPORT, page)
    return folder / REPORT


def _settings_text(config: Path) -> str:
    if not config.is_file():
        return "The run was started from Python."
    text = config.read_text("utf-8", "replace")
    return text if len(text) <= _MOST_SETTINGS else f"{text[:_MOST_SETTINGS]}\n… The rest is in {CONFIG}."


def _as_data_url(figure: Any) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plot.svg")
        plots.save(figure, path)
        return "data:image/svg+xml;base64," + base64.b64encode(path.read_bytes()).decode()


def _replay_of(result: Result) -> dict[str, Any] | None:
    """Return the run's stored replay with what replay.js needs to draw it, or None if there is nothing to show."""
    replay = read_replay(result.folder) if result.folder else None
    if not (replay and replay["steps"] and replay["nodes"]):
        return None
    return replay | {
        "positions": drawing.positions_of(replay).round(4).tolist(),
        "edges": drawing.edges_of(replay).tolist(),
        "named": len(replay["nodes"]) <= drawing.MOST_NAMED,
        "colours": plots.COLOURS,
    }


def _about_replay(result: Result, replay: dict[str, Any] | None, of_sweep: bool) -> str:
    """Return the paragraph that says what the replay shows, and what it leaves out."""
    if replay is None:
        return (
            "This run stored no replay. One needs a step, record.replay above 0, and up to "
            f"{MOST_DRAWN} nodes if all of them act at once."
        )
    steps = replay["steps"]
    shown = len(replay["nodes"])
    nodes = replay["all_nodes"]
    span = f"all {steps:,}" if steps >= result.steps else f"the first {steps:,} of {result.steps:,}"
    name = f"the run {result.folder.name}" if of_sweep and result.folder else "the run"
    sentences = [f"These are the {len(replay['messages']):,} messages that {name} sent in {span} steps."]
    if shown < nodes:
        sentences.append(
            f"The graph is too large to draw, so only the {shown:,} of {nodes:,} nodes that they reach are "
            "shown, without values."
        )
    if replay["complete"] and not replay["edges"]:
        sentences.append("Every two nodes share an edge, which is not drawn.")
    if len(set(replay["ranks"])) == 1:
        sentences.append("One rank holds all these nodes, so no message crosses ranks; try -n 2.")
    return " ".join(sentences)
