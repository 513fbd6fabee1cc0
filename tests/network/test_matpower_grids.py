"""A MATPOWER case as a graph."""

import re
from pathlib import Path

import pytest
from cases import case_text, mat_bytes, tables_of

from netopt import InputError
from netopt.network.readers import matpower

PATH = Path("c.m")
#: Bus 9 is isolated, and the branch from 30 to 7 is out of service. There are no generators.
GRID = """mpc.bus = [30 3 0; 4 1 0; 9 4 0; 7 1 0];
mpc.branch = [
    30 4 0.1 0.2 0.3 50 0 0 0 0 1
    30 7 0.4 0.5 0.6 60 0 0 0 0 0
    4  9 0.4 0.5 0.6 70 0 0 0 0 1
    7  4 0.7 0.8 0.9 80 0 0 0 0 1
];
"""


def edges_of(records):
    return [(records.names[u], records.names[v]) for u, v in zip(records.sources, records.targets, strict=True)]


def test_the_grid_has_the_buses_and_branches_in_service():
    records = matpower.read(PATH, GRID)
    assert records.names == [30, 4, 7]
    assert edges_of(records) == [(30, 4), (7, 4)]
    assert [records.attributes[name] for name in ("r", "x", "b", "rate_a")] == [
        [0.1, 0.7],
        [0.2, 0.8],
        [0.3, 0.9],
        [50, 80],
    ]
    assert records.notes == ("c.m: left out the isolated buses (type 4) and all on them: 9.",)


def test_a_mat_file_gives_its_grid():
    edges = [(1, 5), (5, 3)]
    data = mat_bytes({"mpc": tables_of(case_text([(1, 0, 9)], ["2 0 0 1 0"], 0, edges))})
    assert edges_of(matpower.read_mat(PATH, data)) == edges


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7  4", "8  4", "line 6: row 4 of branch names a bus that is not in the table"),
        ("9 4 0;", "4 4 0;", "line 1: row 3 of bus needs a bus number that no earlier row has"),
        ("9 4 0;", "9.5 4 0;", "line 1: row 3 of bus needs a whole bus number"),
        ("mpc.bus", "mpc.buses", "has no mpc.bus"),
    ],
)
def test_a_bad_grid_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        matpower.read(PATH, GRID.replace(old, new))


@pytest.mark.parametrize(
    ("text", "is_case"),
    [
        (GRID, True),
        ("% a case\nfunction mpc = case9\n", True),
        ("function [baseMVA, bus, gen, branch] = case9\n", True),
        ("function grid = mine\ngrid.baseMVA = 100;\n", True),
        ("function mpc\nmpc.bus mpc.gen\n", False),
        ("% from mpc.branch = [\n1 2\n", False),
    ],
)
def test_the_mark_of_a_case(text, is_case):
    assert bool(re.search(matpower.MARK, text, re.IGNORECASE | re.MULTILINE)) == is_case
