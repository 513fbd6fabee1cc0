"""Text files, in the encodings and line endings that people save them in."""

import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from netopt.errors import InputError
from netopt.inputs.sizes import GZIP, READ_ERRORS, Footprint, require_room_to_read, survey

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD = 2**16
_TEXT = Footprint()
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def fault_at(path: Path, line: int, message: str) -> InputError:
    return InputError(f"{path}, line {line}: {message}")


def read_text(path: Path, footprint: Footprint = _TEXT) -> str:
    """A file's text, unpacked if it is gzipped, with no byte-order mark and with \\n for every line end.

    It is refused if the memory cannot hold the `footprint` of whatever goes on to read that text.
    """
    survey(path).require_room(footprint)
    try:
        data = _read_bytes(path)
    except FileNotFoundError:
        raise InputError(
            f"{path} does not exist. Check the name; a path in a config is relative to the config's folder."
        ) from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file. Get a whole copy.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name a file that you may read.") from None
    except UnicodeEncodeError:
        raise InputError(f"{str(path)!a} cannot be the name of a file on this system. Correct it.") from None
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or a zip archive, not text. Save it as CSV, or unpack it.")
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as text, in UTF-8.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _read_bytes(path: Path) -> bytearray:
    """In chunks, since the size of a pipe or a gzip file shows only as it is read."""
    data = bytearray()
    with _unpacked(path) as file:
        while chunk := file.read(_HEAD):
            data += chunk
            require_room_to_read(path, len(data), len(data))
            if bytes(8) in chunk:  # it is text in no encoding, and may have no end
                break
    return data


def _decode(data: bytearray) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    head = data[:200]
    if 4 * head.count(0) > len(head):  # UTF-16 with no mark
        encodings.append("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    for encoding in (*encodings, "utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def read_lines(path: Path) -> Iterator[str]:
    """The lines of `read_text`. A large file that begins as ASCII, plain or gzipped, is never held whole."""
    head = b""
    with contextlib.suppress(*READ_ERRORS, UnicodeEncodeError), _unpacked(path) as file:
        head = file.read(_HEAD)
    if len(head) < _HEAD or not head.isascii() or b"\0" in head:
        yield from read_text(path).split("\n")
        return
    try:
        with _unpacked(path) as file, io.TextIOWrapper(file, encoding="utf-8", errors="replace") as lines:
            for line in lines:
                yield line.removesuffix("\x1a").replace("\ufeff", "")
    except READ_ERRORS:
        raise InputError(f"{path} cannot be read to its end. Get a whole copy.") from None


@contextlib.contextmanager
def _unpacked(path: Path) -> Iterator[Any]:
    with open(path, "rb") as file, gzip.open(file) if file.peek().startswith(GZIP) else file as unpacked:
        yield unpacked
