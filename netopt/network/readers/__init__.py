"""Graph files. A reader turns a file's text into `EdgeRecords`."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Literal

from netopt.errors import InputError, quoted
from netopt.inputs.text import read_text
from netopt.network.graph import EdgeRecords
from netopt.network.readers import edge_list, gml, graphml, matrix_market, pajek

Format = Literal["auto", "edge_list", "gml", "graphml", "matrix_market", "pajek"]

# A format's reader, its endings, and what shows it in a file's text. The text counts before the ending.
_FORMATS: dict[str, tuple[Callable[[Path, str], EdgeRecords], tuple[str, ...], str]] = {
    "matrix_market": (matrix_market.read, (".mtx", ".mm"), r"\A\s*%+\s*MatrixMarket"),
    "graphml": (graphml.read, (".graphml", ".xml"), r"\A\s*<[?!]|<graphml"),
    "gml": (gml.read, (".gml",), r"^\s*graph\s*\["),
    "pajek": (pajek.read, (".paj",), r"^\s*\*vertices\b"),
    "edge_list": (edge_list.read, (), r"(?!)"),
}


def read_records(path: Path, format: Format = "auto", by_label: bool = False) -> EdgeRecords:
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty. Name a file that holds a graph.")
    records = _FORMATS[_format_of(path, text) if format == "auto" else format][0](path, text)
    return replace(records, names=_labels(path, records)) if by_label else records


def _format_of(path: Path, text: str) -> str:
    for name, (_, _, mark) in _FORMATS.items():
        if re.search(mark, text[:20_000], re.IGNORECASE | re.MULTILINE):
            return name
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    return next((name for name, (_, endings, _) in _FORMATS.items() if ending in endings), "edge_list")


def _labels(path: Path, records: EdgeRecords) -> list[str]:
    labels = [label for label in records.labels or () if label]
    if len(labels) < len(records.names):
        raise InputError(f"graph.names is label, but not every node in {path} has one. Set graph.names to id.")
    label, count = Counter(labels).most_common(1)[0] if labels else ("", 0)
    if count > 1:
        raise InputError(
            f"graph.names is label, but {count} nodes in {path} have the label {quoted(label)}. "
            "Make the labels distinct, or set graph.names to id."
        )
    return labels
