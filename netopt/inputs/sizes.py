"""A look at a file before it is read: how large it is once unpacked, and how much memory reading it takes."""

import contextlib
import gzip
import re
import zlib
from pathlib import Path
from typing import BinaryIO, NamedTuple

from netopt.errors import InputError
from netopt.inputs.memory import available_memory, in_units, require_memory

GZIP = b"\x1f\x8b"
READ_ERRORS = (OSError, EOFError, zlib.error)  # of a file that may be gzipped
LINE = r"^[^\w\n]*+\w"  # one that holds something, as a footprint's unit
MOST_BYTES = 2**38
MOST_EXPANSION = 500
_ANY_EXPANSION = 2**27  # up to this size, a gzip file may expand as much as it likes
_UNPACKED_SAMPLE = 2**24
_PIECE = 2**16
_COMMENTS = re.compile(r"(?:#|%|//).*")


class Footprint(NamedTuple):
    """The least that a reader holds: `each` bytes for every match of `unit`, and `text` for every character."""

    unit: str = "(?!)"
    each: int = 0
    text: int = 2


class Survey(NamedTuple):
    path: Path
    size: int  # unpacked; for a large gzip file, a low guess
    pieces: list[bytes]  # from its beginning onwards

    def beginning(self) -> str:
        return _rough_text(self.pieces[0])

    def require_room(self, footprint: Footprint) -> None:
        """The leanest piece stands for the whole file."""

        def bytes_per_byte(piece: bytes) -> float:
            text = _rough_text(piece)
            units = len(re.findall(footprint.unit, _COMMENTS.sub("", text), re.MULTILINE))
            return (footprint.each * units + footprint.text * len(text)) / max(len(piece), 1)

        may_matter = self.size * (footprint.each + footprint.text) > available_memory()[0]
        needed = self.size * min(map(bytes_per_byte, self.pieces)) if may_matter else 0
        require_room_to_read(self.path, self.size, needed)


def require_room_to_read(path: Path, size: int, needed_bytes: float) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path} holds {in_units(size)}, and the limit is {in_units(MOST_BYTES)}. Check that it is the right file."
        )
    what = f"Reading {path}, of {in_units(size)} or more,"
    require_memory(needed_bytes, what, "Use a part of the file, or a machine with more memory.")


def survey(path: Path) -> Survey:
    """A file that cannot be read counts as empty, for the reader to say why. So does a pipe, which reads only once."""
    with contextlib.suppress(*READ_ERRORS):
        if path.is_file():
            with open(path, "rb") as file:
                return _survey_packed(path, file) if file.peek().startswith(GZIP) else _survey_plain(path, file)
    return Survey(path, 0, [b""])


def _survey_plain(path: Path, file: BinaryIO) -> Survey:
    size, pieces = path.stat().st_size, []
    starts = (0, size // 3, 2 * size // 3, size - _PIECE) if size > _PIECE else (0,)
    for start in starts:
        file.seek(start)
        pieces.append(file.read(_PIECE))
    return Survey(path, size, pieces)


def _survey_packed(path: Path, file: BinaryIO) -> Survey:
    """Beyond the sample, the file is taken to expand half as much."""
    with gzip.open(file) as unpacked:
        first = last = unpacked.read(_PIECE)
        while not _UNPACKED_SAMPLE <= unpacked.tell() <= MOST_EXPANSION * file.tell():
            if len(piece := unpacked.read(_PIECE)) < _PIECE:
                return Survey(path, unpacked.tell(), [first, last])
            if unpacked.tell() > max(_ANY_EXPANSION, MOST_EXPANSION * file.tell()):
                raise InputError(
                    f"{path} unpacks to more than {in_units(_ANY_EXPANSION)} from its first {in_units(file.tell())}, "
                    f"and the limit is {MOST_EXPANSION}-fold. If it is the right file, unpack it first."
                )
            last = piece
        rest = (path.stat().st_size - file.tell()) * unpacked.tell() // (2 * file.tell())
        return Survey(path, unpacked.tell() + rest, [first, last])


def _rough_text(piece: bytes) -> str:
    """The ASCII in it, whatever the encoding."""
    return piece.replace(b"\0", b"").decode("ascii", "ignore").replace("\r\n", "\n").replace("\r", "\n")
