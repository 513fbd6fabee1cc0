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
from netopt.problems.fingerprints import Fingerprint
from netopt.results.files import FORMAT_VERSION, replacing, require_format
from netopt.results.folder import CHECKPOINTS
from netopt.results.origin import origin_digest
from netopt.results.schemas import CheckpointHeader

_NOT_STORED: dict[str, Any] = {}


class Saved(NamedTuple):
    """A checkpoint. Version 0.1.0 wrote none of the fields that have defaults."""

    step: int
    seconds: float
    counts: dict[str, int]  # of messages
    logged_bytes: int  # of messages.csv
    arrays: dict[str, Array]
    figures: Fingerprint = _NOT_STORED  # of the problem at this state
    notes: tuple[str, ...] = ()  # that a resumed run must repeat
    first_figures: Fingerprint = _NOT_STORED
    trace_checksums: dict[str, int] = _NOT_STORED  # of each column, up to this step
    logged_rows: int = 0
    logged_checksum: int | None = None
    stopping: dict[str, Any] | None = None  # the state of the stopping rule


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


def read_checkpoint(path: Path, origin: str) -> Saved | None:
    """Return None for one that is damaged, or whose run had another digest of its `origin`."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = require_format(path, json.loads(arrays.pop("header").tobytes()))
        CheckpointHeader.model_validate(header)
    except (InputError, MemoryError):
        raise
    except Exception:  # zipfile and NumPy raise a dozen kinds for damage
        return None
    if sorted(arrays) != header["arrays"] or header["origin"] != origin:
        return None
    fields = {name: header[name] for name in Saved._fields if name in header}
    return Saved(**fields)._replace(arrays=arrays, notes=tuple(header.get("notes", ())))
