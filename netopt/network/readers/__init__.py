"""Graph files. A reader turns a file's text into `EdgeRecords`."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from netopt.errors import InputError, quoted
from netopt.inputs.files import InputFile
from netopt.inputs.text import read_text
from netopt.network.graph import EdgeRecords
from netopt.network.readers import edge_list, gml, graphml, matrix_market, pajek
from netopt.network.readers.collect import MAX_EDGES

Format = Literal["auto", "edge_list", "gml", "graphml", "matrix_market", "pajek"]


class _Format(NamedTuple):
    read: Callable[[InputFile, str], EdgeRecords]
    endings: tuple[str, ...]
    mark: str  # what shows it in a file's text, which counts before the ending


_FORMATS = {
    "matrix_market": _Format(matrix_market.read, (".mtx", ".mm"), r"\A\s*%+\s*MatrixMarket"),
    "graphml": _Format(graphml.read, (".graphml", ".xml"), r"\A\s*<[?!]|<graphml"),
    "gml": _Format(gml.read, (".gml",), r"^[^\S\n]*graph\s*\["),
    "pajek": _Format(pajek.read, (".paj",), r"^[^\S\n]*\*vertices\b"),
    "edge_list": _Format(edge_list.read, (), r"(?!)"),
}


def read_records(path: InputFile, format: Format = "auto", by_label: bool = False) -> EdgeRecords:
    def reader_of(text: str) -> _Format:
        return _FORMATS[_format_of(path, text) if format == "auto" else format]

    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty. Name a file that holds a graph.")
    records = reader_of(text).read(path, text)
    if len(records.sources) > MAX_EDGES:
        raise InputError(
            f"{path} has {len(records.sources):,} edges, and the limit is {MAX_EDGES:,}. Use a part of it."
        )
    return replace(records, names=_labels(path, records)) if by_label else records


def _format_of(path: InputFile, text: str) -> str:
    for name, known in _FORMATS.items():
        if re.search(known.mark, text[:20_000], re.IGNORECASE | re.MULTILINE):
            return name
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    return next((name for name, known in _FORMATS.items() if ending in known.endings), "edge_list")


def _labels(path: InputFile, records: EdgeRecords) -> list[str]:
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
