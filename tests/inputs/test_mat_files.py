"""A .mat file gives its case or its matrices. A damaged one is refused before SciPy can crash on it."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from cases import case_text, mat_bytes, tables_of
from scipy.sparse import csc_array

from netopt import Dispatch, InputError
from netopt.inputs.matpower.mat_files import case_in_mat, holds_case, is_mat, matrices_in

TABLES = tables_of(case_text([(1, 0, 10), (2, 0, 10)], ["2 0 0 2 2 0", "2 0 0 2 5 0"], 15))
CASE = mat_bytes({"mpc": TABLES})
PATH = Path("c.mat")
RING = np.roll(np.eye(3), 1, axis=1)


def with_table(name, table):
    return mat_bytes({"mpc": {**TABLES, name: table}})


def with_shape(data, rows, columns):
    """Return the file with another shape declared for its first variable."""
    return data[:160] + struct.pack("=ii", rows, columns) + data[168:]


def nested(depth):
    return {"inner": nested(depth - 1)} if depth else 1


REFUSED = {
    "version 7.3": (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF", "version 7.3.*'-v7'"),
    "version 4": (mat_bytes(TABLES, format="4"), "not a .mat file of version 5, 6 or 7.*'-v7'"),
    "Octave's text": ("# Created by Octave 7.3.0\n# name: mpc\n", "not a .mat file of version 5, 6 or 7.*'-v7'"),
    "no case": (mat_bytes({"A": RING}), r"holds no MATPOWER case.*\(A\)"),
    "two cases": (mat_bytes({"a": TABLES, "b": TABLES}), "several cases, with a.bus, b.bus"),
    "no costs": (with_table("gencost", np.empty((0, 0))), "has no mpc.gencost"),
    "text": (with_table("gen", "text"), "mpc.gen is not a full matrix of real numbers"),
    "complex": (with_table("gen", TABLES["gen"] * 1j), "mpc.gen is not a full matrix of real numbers"),
    "few columns": (with_table("gen", TABLES["gen"][:, :9]), "c.mat: gen has 9 columns, and needs 10"),
    "unknown bus": (with_table("gen", TABLES["gen"] * 2), "c.mat: row 2 of gen names a bus"),
    "cut header": (CASE[:60], "damaged"),
    "cut": (CASE[:-20], "damaged .mat file .it ends too early"),
    "a huge struct": (with_shape(CASE, 10**5, 10**5), "declares 10,000,000,000 entries"),
    "a huge cell array": (with_shape(mat_bytes({"c": np.array([[1]], object)}), 10**9, 9), "declares 9,000,000,000"),
    "sparse columns": (
        mat_bytes({"A": csc_array(RING)}).replace(struct.pack("=4i", 0, 1, 2, 3), struct.pack("=4i", 0, 1, 2, 0)),
        "the columns of a sparse matrix are out of order",
    ),
    "deep": (mat_bytes(nested(60)), "nested more than 50 deep"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_bad_files_are_refused_with_the_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        Dispatch(write("c.mat", content))


def test_a_compressed_variable_may_not_expand_without_end():
    stream = zlib.compressobj()
    packed = b"".join(stream.compress(bytes(2**20)) for _ in range(140)) + stream.flush()
    with pytest.raises(InputError, match="unpacks to more than 128 MiB"):
        case_in_mat(PATH, CASE[:128] + struct.pack("=II", 15, len(packed)) + packed)


def test_complex_numbers_with_no_imaginary_part_are_real():
    case = case_in_mat(PATH, with_table("branch", TABLES["branch"].astype(complex)))
    assert case.rows("branch").tolist() == TABLES["branch"].tolist()


def test_any_changed_word_is_read_or_refused():
    """Unchecked, some of these files end the process within SciPy."""
    data = mat_bytes({"mpc": {"bus": np.ones((1, 3)), "names": np.array(["a"], object), "A": csc_array(RING)}})
    refused = 0
    for place in range(128, len(data), 4):
        for word in (0, 1, 2, 5, 14, 200, 0x806, 2**31 - 1):
            changed = data[:place] + struct.pack("=I", word) + data[place + 4 :]
            try:
                matrices_in(PATH, changed)
                case_in_mat(PATH, changed)
            except InputError as error:
                assert "c.mat" in str(error)
                refused += 1
    assert refused > 100


def test_the_matrices_of_a_file_with_no_case():
    problem = {"title": "a ring", "A": csc_array(RING), "b": np.ones((3, 1))}
    data = mat_bytes({"Problem": problem, "W": 2 * RING, "n": 3, "name": "ring", "cube": np.ones((2, 2, 2))})
    matrices = matrices_in(PATH, data)
    assert list(matrices) == ["Problem.A", "W"]
    assert matrices["Problem.A"].toarray().tolist() == RING.tolist()
    assert matrices["W"].tolist() == (2 * RING).tolist()
    assert is_mat(data) and not is_mat(b"1 2\n" * 100)
    assert holds_case(PATH, CASE) and not holds_case(PATH, data)
