"""Writing a file so that it is either whole or absent, and reading netopt's own JSON."""

import contextlib
import itertools
import json
import os
import shutil
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from netopt.errors import InputError, OutputError

#: The version of a run's folder and of each file in it. Adding a key, a column or a file does not change it.
FORMAT_VERSION = 1
_CHUNK_BYTES = 2**20


class DamageError(InputError):
    """The error for a file of a folder that is not as netopt wrote it."""

    @classmethod
    def of(cls, path: Path) -> "DamageError":
        """Return the error for this file, with the remedy."""
        cause = "is damaged or cut short" if path.exists() else "is missing"
        return cls(f"{path} {cause}. Restore it, or repair the folder with netopt resume (in Python, resume=True).")


def open_text(path: Path, mode: str = "w") -> IO[Any]:
    """Open a file as UTF-8, with no change to its line endings."""
    return open(path, mode, encoding="utf-8", errors="backslashreplace", newline="")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into an `OutputError` that names `path`."""
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(f"{path} could not be written: {error.strerror or error}.") from None


@contextlib.contextmanager
def replacing(path: Path, binary: bool = False, keep_as: Path | None = None) -> Iterator[IO[Any]]:
    """Yield a temporary file to write, which replaces `path` when the block ends without an error.

    With `keep_as`, the new file is synced to the disk first, and the old one gets that name.
    """
    partial = path.with_name(f".{path.name}.partial")
    with writing(path):
        try:
            with open(partial, "wb") if binary else open_text(partial) as file:
                yield file
                if keep_as:
                    file.flush()
                    os.fsync(file.fileno())
            if keep_as and path.exists():
                path.replace(keep_as)
            partial.replace(path)
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()


def write_text(path: Path, text: str) -> None:
    """Write a text file atomically."""
    with replacing(path) as file:
        file.write(text)


def write_json(path: Path, values: Mapping[str, Any], indent: int | None = None) -> None:
    """Write a JSON file atomically, with the format's version as its first key."""
    separators = None if indent else (",", ":")
    text = json.dumps(
        {"format_version": FORMAT_VERSION, **values}, indent=indent, separators=separators, allow_nan=False
    )
    write_text(path, text + "\n")


def as_plain(values: Any) -> Any:
    """Return the values as they would be after being written to JSON and read back."""
    text = json.dumps(values, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    return json.loads(text, parse_constant=str)


def read_json(path: Path) -> dict[str, Any] | None:
    """Read a JSON file that netopt wrote. Return None where there is no such file."""
    try:
        return require_format(path, json.loads(path.read_bytes()))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise DamageError.of(path) from None


def set_aside(path: Path, copy: bool = False) -> Path:
    """Keep a damaged file under a name that is still free, and return that. With `copy`, it stays in place too."""
    suffixes = itertools.chain([".damaged"], (f".{number}.damaged" for number in itertools.count(2)))
    aside = next(free for free in map(path.with_suffix, suffixes) if not free.exists())
    with writing(aside):
        if copy and path.is_file():
            shutil.copyfile(path, aside)
        else:
            path.replace(aside)
    return aside


def checksum(path: Path, start: int, end: int, so_far: int = 0) -> int:
    """Return the CRC-32 of a file up to the byte `end`, given that of the bytes before `start`."""
    with open(path, "rb") as file:
        file.seek(start)
        for place in range(start, end, _CHUNK_BYTES):
            so_far = zlib.crc32(file.read(min(_CHUNK_BYTES, end - place)), so_far)
    return so_far


def require_format(path: Path, values: dict[str, Any]) -> dict[str, Any]:
    """Refuse a file that a later netopt wrote in a newer format, and otherwise return its `values`."""
    if values["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} has the format {values['format_version']}, of a later netopt. Upgrade netopt.")
    return values
