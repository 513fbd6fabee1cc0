"""The check of a .mat file's structure, before SciPy reads it.

SciPy trusts the types and sizes that a file declares: a wrong type ends the process with a segmentation fault, and a
file of 200 bytes can make it fill the memory. After a header, a file is a row of elements, each with a type and a
length. An array is an element that holds others: its flags, its shape, its name, and then its data or further arrays.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from netopt.inputs.files import CHUNK, InputFile, require_room_to_read

_HEADER_BYTES = 128
_MOST_DEPTH = 50
#: Types of elements.
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_ARRAY = 14
_COMPRESSED = 15
#: Classes of arrays. Those from 6 to 15 hold numbers.
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800


def checked_and_unpacked(path: InputFile, data: bytes) -> bytes:
    """Return a .mat file with its variables unpacked. Raise a ValueError if its parts do not fit together."""
    if len(data) < _HEADER_BYTES:
        raise ValueError("it ends within its header")
    order = "<" if data[126:128] == b"IM" else ">"
    unpacked = bytearray(data[:_HEADER_BYTES])
    for kind, content in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if kind != _COMPRESSED:
            unpacked += struct.pack(f"{order}II", kind, len(content))
            unpacked += content
            continue
        for piece in _inflated(content):
            unpacked += piece
            require_room_to_read(path, len(unpacked), len(data), memory_per_byte=2)
    for kind, content in _elements(memoryview(unpacked)[_HEADER_BYTES:], order):
        if kind != _ARRAY or len(content) % 8:
            raise ValueError("a variable is no array")
        _check_array(content, order, depth=0)
    return bytes(unpacked)


def _inflated(content: memoryview) -> Iterator[bytes]:
    """Yield a compressed variable in pieces, so that one that expands too much is refused in time."""
    stream = zlib.decompressobj()
    step = CHUNK // 64  # zlib expands about 1,000-fold at the most
    for start in range(0, len(content), step):
        yield stream.decompress(content[start : start + step])
        if stream.eof:
            return
    raise ValueError("a compressed variable has no end")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the content of each element."""
    place = 0
    while place < len(data):
        if place + 8 > len(data):
            raise ValueError("it ends too early")
        kind, length = struct.unpack_from(f"{order}II", data, place)
        if kind >> 16:  # a small element has its type and length in one word, and its content in the next
            yield kind & 0xFFFF, data[place + 4 : place + 8][: kind >> 16]
            place += 8
            continue
        place += 8
        if place + length > len(data):
            raise ValueError("it ends too early")
        yield kind, data[place : place + length]
        place += length if kind == _COMPRESSED else length + -length % 8


def _check_array(array: memoryview, order: str, depth: int) -> None:
    if not array:  # an empty cell or field
        return
    if depth > _MOST_DEPTH:
        raise ValueError(f"its arrays are nested more than {_MOST_DEPTH} deep")
    elements = list(_elements(array, order))
    data = [content for kind, content in elements if kind in _DATA_TYPES]
    inner = [content for kind, content in elements[len(data) :] if kind == _ARRAY]
    is_whole = len(data) >= 3 and len(data[0]) == 8 and len(data) + len(inner) == len(elements)
    if not is_whole or (len(data), len(inner)) != _parts_called_for(data, order, len(array)):
        raise ValueError("an array lacks the parts that its class and shape call for")
    for content in inner:
        _check_array(content, order, depth + 1)


def _parts_called_for(data: list[memoryview], order: str, length: int) -> tuple[int, int]:
    """Return how many elements of data, and how many arrays, an array of `length` bytes must hold."""
    flags = struct.unpack_from(f"{order}I", data[0])[0]
    kind = flags & 0xFF
    imaginary_parts = int(bool(flags & _COMPLEX_FLAG))
    if kind == _OPAQUE:  # such as a string or a table: three names in place of a shape and a name
        return 4, 1
    if kind == _SPARSE:
        return 6 + imaginary_parts, 0
    if len(data[1]) not in range(8, 129, 4):
        raise ValueError("an array has no shape of 2 to 32 dimensions")
    size = math.prod(struct.unpack(f"{order}{len(data[1]) // 4}I", data[1]))
    if size > length:
        raise ValueError(f"an array of {length:,} bytes declares {size:,} entries")
    if kind in (_STRUCT, _OBJECT):
        name_length = struct.unpack(f"{order}I", data[-2])[0]
        fields = len(data[-1]) // max(name_length, 1)
        return 5 + (kind == _OBJECT), size * fields
    return {_CELL: (3, size), _FUNCTION: (3, 1), _TEXT: (4, 0)}.get(kind, (4 + imaginary_parts, 0))
