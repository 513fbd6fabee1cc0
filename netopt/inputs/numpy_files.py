"""The files that NumPy and SciPy save arrays in: .npy, .npz, and the .npz of a sparse matrix."""

import io
import sys
import warnings
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.inputs.files import ZIP, InputFile, check_zip_size

_NPY = b"\x93NUMPY"
_FIRST_NAME_LENGTH = slice(26, 28)  # where a zip archive gives the length of its first entry's name
_FIRST_NAME = 30  # the place in a zip archive at which its first entry's name begins


def is_numpy(data: bytes) -> bool:
    """Return whether a file that begins with these bytes is .npy, or a zip archive whose first entry is."""
    name_length = int.from_bytes(data[_FIRST_NAME_LENGTH], "little")
    first_name = data[_FIRST_NAME : _FIRST_NAME + name_length]
    return data.startswith(_NPY) or (data.startswith(ZIP) and first_name.endswith(b".npy"))


def arrays_in(path: InputFile, data: bytes) -> dict[str, Any]:
    """Return the arrays by name. The one array of a .npy file, or a sparse matrix, has the name ""."""
    try:
        with warnings.catch_warnings(action="ignore"):  # NumPy warns of files that Python 2 wrote
            if data.startswith(_NPY):
                return {"": _with_sound_text(np.load(io.BytesIO(data), allow_pickle=False))}
            return _archived_arrays(path, data)
    except InputError:
        raise
    except Exception as error:  # zipfile and NumPy raise a dozen kinds, and a damaged size a MemoryError
        if "allow_pickle" in str(error):
            message = "holds Python objects, which only running code could load. Save arrays of numbers or of text."
            raise InputError(f"{path} {message}") from None
        raise InputError(f"{path} is damaged ({error}). Save it again, or get a whole copy.") from None


def _archived_arrays(path: InputFile, data: bytes) -> dict[str, Any]:
    """Return what `arrays_in` does, for a .npz file."""
    check_zip_size(path, data)
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        if not {"format", "shape", "data"} <= arrays.keys():
            return {name: _with_sound_text(np.asarray(array)) for name, array in arrays.items()}

    from scipy.sparse import load_npz

    matrix = load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's compiled code trusts the indices
    return {"": matrix}


def _with_sound_text(array: Array) -> Array:
    """Return the array, unless it has text with a number that is no character, which Python cannot turn into a str."""
    for name in array.dtype.names or ():
        _with_sound_text(array[name])
    if array.dtype.kind == "U" and array.nbytes:
        codes = np.frombuffer(array.tobytes(), np.dtype(np.uint32).newbyteorder(array.dtype.byteorder))
        is_surrogate = (codes >= 0xD800) & (codes < 0xE000)
        if (is_surrogate | (codes > sys.maxunicode)).any():
            raise ValueError("its text has numbers that are no characters")
    return array
