"""The tables of a run's folder: writing them, and reading them back."""

import csv
import io
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netopt.arrays import Array, pieces
from netopt.errors import InputError
from netopt.inputs.cells import as_cell, by_name, from_cell
from netopt.problems.layout import Layout
from netopt.results.files import csv_writer, open_text, replacing

COUNTS = ("step", "edge_messages", "lost_messages", "bytes", "gradients")


def line_of(numbers: Iterable[float]) -> str:
    return ",".join(map(repr, numbers)).replace("nan", "") + "\n"


def cells_of(names: Sequence[Hashable]) -> Sequence[Any]:
    return names if isinstance(names, range) else [as_cell(name) for name in names]


def as_columns(names: Sequence[str], rows: Any) -> dict[str, Array]:
    table = np.array(rows, float).reshape(-1, len(names)).T
    return {
        name: column.astype(np.int64 if name in COUNTS and np.isfinite(column).all() else np.float64)
        for name, column in zip(names, table, strict=True)
    }


def write_columns(path: Path, columns: Mapping[str, Array]) -> None:
    with replacing(path) as file:
        file.write(",".join(columns) + "\n")
        file.writelines(map(line_of, zip(*(column.tolist() for column in columns.values()), strict=True)))


def read_columns(path: Path) -> tuple[dict[str, Array], int]:
    """The whole lines of a table of numbers, and their bytes. A run that was killed may have left half of one more."""
    try:
        data = path.read_bytes()
        data = data[: data.partition(b"\0")[0].rfind(b"\n") + 1]
        header, _, body = data.decode("utf-8-sig").replace("\r", "").partition("\n")
        names = header.split(",")
        if not body:
            return {}, 0
        if names[0] != "step":
            raise ValueError
        filled = body.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\n", ",nan\n")
        rows = np.loadtxt(io.StringIO(filled), delimiter=",", ndmin=2, usecols=range(len(names)))
        return as_columns(names, rows), len(data)
    except FileNotFoundError:
        return {}, 0
    except (OSError, ValueError):
        raise InputError(f"{path} is not as netopt wrote it. Restore it, or run the config again.") from None


def write_solution(path: Path, layout: Layout, x: Array) -> None:
    name, value = layout.header
    header = [value] if x.ndim == 1 else [f"{value}{k + 1}" for k in range(x.shape[1])]
    with replacing(path) as file:
        writer = csv_writer(file)
        writer.writerow([name, *layout.labels, *header])
        for part in pieces(len(x)):
            texts = [cells_of(column[part]) for column in (layout.names, *layout.labels.values())]
            writer.writerows(zip(*texts, *x[part].reshape(-1, len(header)).T.tolist(), strict=True))


def read_solution(path: Path) -> tuple[list[str], Array]:
    try:
        with open_text(path, "r") as file:
            header, *rows = csv.reader(file)
        first, in_blocks = 2 if header[1] == "bus" else 1, header[-1][-1].isdigit()
        x = np.array([row[first:] for row in rows], float)
        return [from_cell(row[0]) for row in rows], x if in_blocks else x[:, 0]
    except (OSError, ValueError, IndexError, csv.Error):
        raise InputError(
            f"{path} is missing, or not as netopt wrote it. Restore it, or run the config again."
        ) from None


def read_messages(path: Path, nodes: Sequence[Hashable]) -> tuple[Array, list[Hashable]]:
    """Rows of step, source and target, and the nodes that these count: those given, and then any others."""
    position = by_name(nodes)
    with open_text(path, "r") as file:
        header, *rows = csv.reader(file)
    log = [
        (int(row[0]), *(position.setdefault(from_cell(end), len(position)) for end in row[1:3]), *map(int, row[3:]))
        for row in rows
        if len(row) == len(header)
    ]
    return np.array(log, np.int64).reshape(-1, len(header)), list(position)
