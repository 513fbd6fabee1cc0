"""MATPOWER cases: MATLAB programs, which are worked out here and never run, and .mat files."""

from netopt.errors import InputError
from netopt.inputs.files import InputFile, ending_of, read_bytes
from netopt.inputs.matpower.case import Case
from netopt.inputs.matpower.mat_files import SAVE_AGAIN, case_in_mat, is_mat
from netopt.inputs.matpower.programs import case_in_text
from netopt.inputs.text import text_of


def read_case(path: InputFile, encoding: str | None = None) -> Case:
    """Return the case in a .m or a .mat file. The content decides which it is."""
    data = read_bytes(path)
    if is_mat(data):
        return case_in_mat(path, data)
    is_from_octave = data.startswith((b"# Created by Octave", b"Octave-1-"))
    is_binary = b"\0\0" in data[:20]  # as version 4 is
    if ending_of(path) == ".mat" and (is_from_octave or is_binary):
        raise InputError(f"{path} is not a .mat file of version 5, 6 or 7. {SAVE_AGAIN}")
    text = text_of(path, data, encoding)
    del data  # not held while the text is parsed
    return case_in_text(path, text)
