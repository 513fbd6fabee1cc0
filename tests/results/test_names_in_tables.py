"""Any name is one cell of text in each table that netopt writes."""

import csv
import io

import networkx as nx
import numpy as np

import netopt
from netopt.inputs.cells import from_cell
from netopt.inputs.csv_files import long_cells
from netopt.sampling.listed_paths import PathList, write_paths

NAMES = ["a\r=2*3", "b\n=2*3", "c\r\n", "\r", "\t@x", "d\0e", "\0=1", "  =1", "\n+1", "' =1", '"', "", "w" * 200_000]


def names_in(text, column):
    with long_cells():
        header, *rows = csv.reader(io.StringIO(text, newline=""))
    assert {len(row) for row in rows} == {len(header)}
    assert not any(row[column].lstrip("\0 \t\r\n").startswith(("=", "+", "@")) for row in rows)
    return [from_cell(row[column]) for row in rows]


def test_a_run_with_awkward_names_loads_and_resumes(tmp_path):
    def solve(epochs):
        options = {"stop": netopt.Stop(epochs=epochs), "record": netopt.Record(messages=True)}
        return netopt.solve(nx.cycle_graph(NAMES), netopt.XiaoBoyd.random(13), out=tmp_path, resume=True, **options)

    solve(2)
    result = solve(5)
    assert not result.notes
    assert names_in((tmp_path / "solution.csv").read_bytes().decode(), 0) == NAMES
    senders = names_in((tmp_path / "messages.csv").read_bytes().decode(), 1)
    assert senders == [NAMES[node] for node in result.messages[:, 1]]
    assert len(senders) == 130
    loaded = netopt.load(tmp_path)
    assert loaded.names == NAMES
    assert (loaded.x == result.x).all()
    assert (loaded.messages == result.messages).all()
    assert names_in(netopt.compare(dict.fromkeys(NAMES, result)).as_csv(), 0) == NAMES


def test_a_table_of_paths_keeps_awkward_names():
    text = io.StringIO()
    pairs = np.column_stack([np.arange(13), np.roll(np.arange(13), 1)])
    write_paths(text, PathList(pairs, np.full(13, 1 / 13)), NAMES)
    assert names_in(text.getvalue(), 0) == NAMES
