"""The bytes of an input file, unpacked, and the limits on their number."""

import contextlib
import hashlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from netopt.errors import InputError
from netopt.inputs.memory import in_units, require_memory

MOST_BYTES = 2**38  # of a file, once it is unpacked
MOST_EXPANSION = 500  # the largest ratio of a file's unpacked size to its packed size
_ANY_EXPANSION = 2**27  # up to this size, a packed file may expand as much as it likes
CHUNK = 2**20  # the bytes that are read at a time
ZIP = b"PK\x03\x04"  # how a zip archive begins
_PACKED_ENDINGS = (".gz", ".bz2", ".xz", ".zst")


class Frame:
    """A pandas frame that was given in place of a file. It is read as the CSV file that pandas would write."""

    def __init__(self, frame: Any) -> None:
        self.data: bytes = frame.to_csv(lineterminator="\n").encode(errors="backslashreplace")
        #: The name of the frame's copy in a run's folder.
        self.name = f"frame-{hashlib.sha256(self.data).hexdigest()[:8]}.csv"

    def __repr__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and other.data == self.data

    def __hash__(self) -> int:
        return hash(self.name)


InputFile = Path | Frame


def is_frame(value: Any) -> bool:
    """Return whether a value is a pandas frame. This does not import pandas, which is slow."""
    return hasattr(value, "to_csv") and hasattr(value, "columns")


def ending_of(path: InputFile) -> str:
    """Return the ending of a file's name in lower case, before any that says how it is packed."""
    name = Path(path.name.lower())
    return Path(name.stem).suffix if name.suffix in _PACKED_ENDINGS else name.suffix


def fault_at(path: InputFile, line: int, message: str) -> InputError:
    """Return the error for a fault in one line of a file."""
    return InputError(f"{path}, line {line}: {message}")


def read_bytes(path: InputFile) -> bytes:
    """Return all bytes of a file. It is refused unless the memory can hold them twice, as bytes and as text."""
    return b"".join(read_chunks(path, memory_per_byte=2))


def read_chunks(path: InputFile, memory_per_byte: float) -> Iterator[bytes]:
    """Yield the bytes of a file, `CHUNK` at a time.

    `memory_per_byte` is the least that the caller will hold for each. A file is refused by its size before it is read,
    and again as it is unpacked.
    """
    if isinstance(path, Frame):
        yield path.data
        return
    with _opened(path) as file:
        is_pipe = not path.is_file()
        stored_size = path.stat().st_size
        check_file_size(path, stored_size, stored_size, memory_per_byte)
        size = 0
        while chunk := _read_chunk(path, file):
            size += len(chunk)
            check_file_size(path, size, size if is_pipe else stored_size, memory_per_byte)
            yield chunk
            if is_pipe and not chunk.strip(b"\0"):  # such as /dev/zero, which has no end
                break


def check_file_size(path: InputFile, size: int, stored_size: int, memory_per_byte: float) -> None:
    """Refuse a file that is too large, expands too much, or would not fit into the memory.

    It takes `stored_size` bytes on the disk, and at least `size` once it is unpacked.
    """
    if size > MOST_BYTES:
        raise InputError(
            f"{path} holds {in_units(size)}, and the limit is {in_units(MOST_BYTES)}. Check that it is the right file."
        )
    if size > max(_ANY_EXPANSION, MOST_EXPANSION * stored_size):
        raise InputError(
            f"{path} unpacks to more than {in_units(_ANY_EXPANSION)} from {in_units(stored_size)}, "
            f"and the limit is {MOST_EXPANSION}-fold. If it is the right file, unpack it first."
        )
    what = f"Reading {path}, of {in_units(size)} or more,"
    require_memory(memory_per_byte * size, what, "Use a part of the file, or a machine with more memory.")


def check_zip_size(path: InputFile, data: bytes) -> None:
    """Refuse a zip archive by the sizes that it declares, beyond which `zipfile` does not read."""
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    check_file_size(path, size, len(data), memory_per_byte=1)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open a file so that it is unpacked as it is read, or refuse one that cannot be opened."""
    from xopen import xopen

    with contextlib.ExitStack() as stack:
        try:
            # Opened by its descriptor, the file has no name, so xopen goes by its content and not by its ending.
            descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
            stored = stack.enter_context(open(descriptor, "rb"))
            file = stack.enter_context(xopen(stored, "rb", threads=0))
        except FileNotFoundError:
            raise InputError(
                f"{path} does not exist. Check the name; a path in a config is relative to the config's folder."
            ) from None
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}. Name a file that you may read.") from None
        except UnicodeEncodeError:
            raise InputError(f"{str(path)!a} cannot be the name of a file on this system. Correct it.") from None
        yield file


def _read_chunk(path: Path, file: Any) -> bytes:
    try:
        return bytes(file.read(CHUNK))
    except MemoryError:
        raise
    except Exception as error:  # each way of packing has errors of its own
        raise InputError(f"{path} is damaged, and cannot be read to its end ({error}). Get a whole copy.") from None
