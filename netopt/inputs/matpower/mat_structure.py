"""The check of a .mat file's structure, before SciPy reads it.

SciPy trusts the types and sizes that a file declares: a wrong type ends the process with a segmentation fault, and a
file of 200 bytes can make it fill the memory. After a header, a file is a row of elements, each with a type and a
length. An array is an element that holds others: its flags, its shape, its name, and then its data or further arrays.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from netopt.inputs.files import CHUNK, InputFile, check_file_size

_HEADER_BYTES = 128
_TAG_BYTES = 8  # of the type and the length at the start of an element
_ALIGNMENT = 8  # an element that is not compressed is padded to a multiple of so many bytes
_MOST_DEPTH = 50
#: Types of elements.
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_ARRAY = 14
_COMPRESSED = 15
#: Classes of arrays. Those from 6 to 15 hold numbers.
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_TEXT = 4
_SPARSE = 5
_FUNCTION = 16
_OPAQUE = 17
_COMPLEX_FLAG = 0x800


def checked_and_unpacked(path: InputFile, data: bytes) -> bytes:
    """Return a .mat file with its variables unpacked. Raise a ValueError if its parts do not fit together."""
    if len(data) < _HEADER_BYTES:
        raise ValueError("it ends within its header")
    order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    unpacked = bytearray(data[:_HEADER_BYTES])
    for kind, content in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if kind != _COMPRESSED:
            unpacked += struct.pack(f"{order}II", kind, len(content))
            unpacked += content
            continue
        for piece in _inflated(content):
            unpacked += piece
            check_file_size(path, len(unpacked), len(data), memory_per_byte=2)
    for kind, content in _elements(memoryview(unpacked)[_HEADER_BYTES:], order):
        if kind != _ARRAY or len(content) % _ALIGNMENT:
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
        if place + _TAG_BYTES > len(data):
            raise ValueError("it ends too early")
        kind, length = struct.unpack_from(f"{order}II", data, place)
        small_length = kind >> 16
        if small_length:  # a small element has its type and length in the tag's first half, and its content in the rest
            yield kind & 0xFFFF, data[place + _TAG_BYTES // 2 : place + _TAG_BYTES][:small_length]
            place += _TAG_BYTES
            continue
        place += _TAG_BYTES
        if place + length > len(data):
            raise ValueError("it ends too early")
        yield kind, data[place : place + length]
        padding = 0 if kind == _COMPRESSED else -length % _ALIGNMENT
        place += length + padding


def _check_array(array: memoryview, order: str, depth: int) -> None:
    """Raise a ValueError unless an array, and each one within it, has the parts that its class and shape call for."""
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
        return (6 if kind == _OBJECT else 5), size * fields
    if kind == _CELL:
        return 3, size
    if kind == _FUNCTION:
        return 3, 1
    if kind == _TEXT:
        return 4, 0
    return 4 + imaginary_parts, 0
