"""Checkpoints.

A checkpoint is a NumPy archive of plain arrays in the order of the nodes, so it does not depend on the number of ranks.
The archive's checksums reveal damage. Its entry `header` is JSON.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.results.files import FORMAT_VERSION, replacing, require_format
from netopt.results.folder import CHECKPOINTS, MESSAGES
from netopt.results.origin import origin_digest


class Saved(NamedTuple):
    step: int
    seconds: float
    counts: dict[str, int]  # of messages
    logged_bytes: int  # of messages.csv
    arrays: dict[str, Array]


def write_checkpoint(folder: Path, saved: Saved) -> None:
    header = {
        "format_version": FORMAT_VERSION,
        **saved._asdict(),
        "arrays": sorted(saved.arrays),
        "origin": origin_digest(folder),
    }
    entries: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **saved.arrays}
    with replacing(folder / CHECKPOINTS[0], binary=True, keep_as=folder / CHECKPOINTS[1]) as file:
        np.savez(file, **entries)


def read_checkpoint(folder: Path) -> tuple[Saved | None, list[str]]:
    """The latest that is whole, if any, and a note for each later one. Those are set aside."""
    notes: list[str] = []
    for path in (folder / name for name in CHECKPOINTS):
        if path.exists():
            if saved := _read(folder, path):
                return saved, [f"{note} from the one before, at step {saved.step:,}." for note in notes]
            path.replace(path.with_suffix(".damaged"))
            notes.append(f"{path} is damaged, or does not fit this folder. The run goes on")
    return None, [f"{note} from the start, which gives the same result." for note in notes]


def _read(folder: Path, path: Path) -> Saved | None:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = require_format(path, json.loads(arrays.pop("header").tobytes()))
        saved = Saved(header["step"], header["seconds"], header["counts"], header["logged_bytes"], arrays)
        logged = not saved.logged_bytes or (folder / MESSAGES).stat().st_size >= saved.logged_bytes
        whole = logged and sorted(arrays) == header["arrays"]
        return saved if whole and header["origin"] == origin_digest(folder) else None
    except (InputError, MemoryError):
        raise
    except Exception:  # zipfile and NumPy raise a dozen kinds for damage
        return None
