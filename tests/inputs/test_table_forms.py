"""Every kind of table, in every form in which people save one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from savers import ENCODINGS, PACKERS, TITLES, Sheet, Text, damaged, sheets

import netopt
from netopt import InputError
from netopt.config.experiment import load
from netopt.methods.coordinate.chain_settings import OnChain
from netopt.network.graph import Network
from netopt.problems.datasets import read_dataset
from netopt.sampling.listed_paths import read_paths

NODES = ("Zürich", "Old Town", "7")
A, B, C = NODES
TRIANGLE = Network(NODES)
some = settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])


def problem(kind, *keys):
    def build(path):
        graph = {"graph": {"kind": "complete", "nodes": 3}} if kind != "policy_evaluation" else {}
        source = load({**graph, "problem": {"kind": kind, **dict.fromkeys(keys, path)}}).problem
        return source.build(TRIANGLE)

    return build


def edges(path):
    graph = netopt.read_graph(path)
    return [[graph.has_edge(u, v) for u in NODES for v in NODES], [len(graph)]]


def data_set(path):
    data = read_dataset(path, "y", labelled=False)
    return [data.features[:, np.argsort([name.lower() for name in data.names])], data.targets]


def limits(path):
    built = problem("quadratic", "lower", "upper")(path)
    return [built.lower, built.upper]


def mdp(path):
    built = problem("policy_evaluation", "file")(path)
    return [built._transitions.toarray(), built._rewards]


def resources(path):
    built = problem("resource_penalty", "file")(path)
    return [built._usage.toarray(), built._capacity]


class Kind(NamedTuple):
    header: str
    rows: list
    read: Callable
    expected: list


KINDS = {
    "edges": Kind("source target weight", [(A, B, 0.5), (B, C, 2)], edges, [[0, 1, 0, 1, 0, 1, 0, 1, 0], [3]]),
    "costs": Kind(
        "node a b c d",
        [(C, 3, 6, 9, 1e-05), (A, 1.5, -4, 1234.5, 0), (B, 2, 5, 8, 0.25)],
        lambda path: problem("xiao_boyd", "file")(path).cost._parameters(np.arange(3))[:4],
        [[1.5, 2, 3], [-4, 5, 6], [1234.5, 8, 9], [0, 0.25, 1e-05]],
    ),
    "weights": Kind(
        "node weight",
        [(B, 2000), (A, 0.5), (C, 1)],
        lambda path: [problem("quadratic", "weights")(path).weights],
        [[0.5, 2000, 1]],
    ),
    "start": Kind(
        "node x",
        [(A, -1.5), (C, 0.5), (B, 1)],
        lambda path: [problem("quadratic", "start")(path).start],
        [[-1.5, 1, 0.5]],
    ),
    "limits": Kind(
        "node lower upper", [(A, -1.5, ""), (B, "", 2.25), (C, 0, 1)], limits, [[-1.5, -np.inf, 0], [np.inf, 2.25, 1]]
    ),
    "consensus": Kind(
        "node value1 value2",
        [(A, 1.5, 2), (B, -3, 4), (C, 5, 0.75)],
        lambda path: [problem("consensus", "file")(path)._values],
        [[[1.5, 2], [-3, 4], [5, 0.75]]],
    ),
    "paths": Kind(
        "node1 node2 probability",
        [(B, C, 0.75), (B, A, 0.25)],
        lambda path: read_paths(path, TRIANGLE),
        [[[0, 1], [1, 2]], [0.25, 0.75]],
    ),
    "targets": Kind(
        "node target",
        [(C, 0.25), (B, 0.5), (A, 3)],
        lambda path: [OnChain(target=path)._target(TRIANGLE, None, None)],
        [[3, 0.5, 0.25]],
    ),
    "transitions": Kind(
        "source target probability phase",
        [(A, B, 0.25, 2), (B, C, 1, 1), (A, C, 0.75, 2)],
        lambda path: [matrix.toarray() for matrix in OnChain(transitions=path)._matrices(TRIANGLE)[0]],
        [[0, 0, 0, 0, 0, 1, 0, 0, 0], [0, 0.25, 0.75, 0, 0, 0, 0, 0, 0]],
    ),
    "data": Kind(
        "länge mass y",
        [(1.5, 2, 3), (-4, 1234.5, 0.25), (7, 8, 9)],
        data_set,
        [[[1.5, 2], [-4, 1234.5], [7, 8]], [3, 0.25, 9]],
    ),
    "mdp": Kind(
        "state next_state probability reward",
        [(A, A, 0.25, 2), (A, B, 0.75, -4), (B, B, 1, 0.5)],
        mdp,
        [[[0.25, 0.75], [0, 1]], [-2.5, 0.5]],
    ),
    "resources": Kind(
        "node a c usage1 usage2",
        [(A, 1, 2, 0.5, 0), (C, 1.5, 8, 1, 0.25), (B, 2, 4, 0, 3)],
        resources,
        [[[0.5, 0, 1], [0, 3, 0.25]], [4.5, 7]],
    ),
}

FORMS = {
    "clean": Sheet(),
    "semicolons": Sheet(";"),
    "tabs": Sheet("\t"),
    **{f"decimal commas between {delimiter!r}": Sheet(delimiter, ",") for delimiter in ",;\t"},
    **{encoding: Sheet(text=Text(encoding)) for encoding in ENCODINGS[1:]},
    "CRLF": Sheet(text=Text(line_end="\r\n")),
    **{pack.__module__: Sheet(text=Text(pack=pack)) for pack in PACKERS[1:]},
    **{title[0]: Sheet(title=title) for title in TITLES[1:]},
    "empty rows": Sheet(empty_rows=True),
    "stray spaces": Sheet(padding=" "),
    "capitals": Sheet(case=str.upper),
    "reversed columns": Sheet(turn=-1),
    "quotes": Sheet(quote_all=True),
    "all at once": Sheet(";", ",", TITLES[1], True, " ", str.title, 1, False, True, Text("utf-16", "\r\n", False)),
}


def flat(parts):
    return [np.ravel(part).tolist() for part in parts]


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_form_gives_the_clean_result(write, kind, form):
    assert flat(kind.read(write("t.csv", form.save(kind.header.split(), kind.rows)))) == flat(kind.expected)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_a_workbook_gives_the_clean_result(tmp_path, kind):
    frame = pd.DataFrame(kind.rows, columns=kind.header.split())
    frame.to_excel(tmp_path / "t.xlsx", startrow=2, startcol=1, index=False)
    assert flat(kind.read(tmp_path / "t.xlsx")) == flat(kind.expected)


@some
@given(form=sheets)
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_so_does_any_mix_of_forms(write, kind, form):
    assert flat(kind.read(write("t.csv", form.save(kind.header.split(), kind.rows)))) == flat(kind.expected)


numbers = (
    st.floats(allow_nan=False, allow_infinity=False)
    | st.integers(-9999, 9999)
    | st.decimals(-9, 9, places=3).map(float)
)


@settings(some, max_examples=60)
@given(st.lists(st.tuples(numbers, numbers, numbers), min_size=3, max_size=3), sheets, st.booleans())
def test_any_numbers_come_back_exactly_or_are_called_ambiguous(write, rows, form, of_nodes):
    try:
        if of_nodes:
            named = [(node, *row) for node, row in zip(NODES, rows, strict=True)]
            found = KINDS["consensus"].read(write("t.csv", form.save(["node", "value1", "value2", "value3"], named)))
        else:
            found = data_set(write("t.csv", form.save(["a", "b", "y"], rows)))
    except InputError as error:
        assert "which may mean" in str(error) and (form.point == ",") != (form.delimiter == ";")
    else:
        assert np.column_stack(found).tolist() == [list(row) for row in rows]


@some
@given(data=st.data())
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_a_damaged_table_is_read_or_refused(write, kind, data):
    form = data.draw(st.sampled_from([Sheet(), Sheet(";", ",", TITLES[1]), Sheet(" ")]))
    path = write("t.csv", data.draw(damaged(form.save(kind.header.split(), kind.rows))))
    try:
        found = kind.read(path)
    except InputError as error:
        assert "t.csv" in str(error) or "problem." in str(error) or "method." in str(error)
    else:
        assert not any(np.isnan(part).any() for part in flat(found))


@pytest.mark.parametrize("kind", [kind for name, kind in KINDS.items() if name != "edges"])
def test_a_number_that_may_mean_two_things_is_named(write, kind):
    rows = [[cell if isinstance(cell, str) else 1 for cell in row] for row in kind.rows]
    rows[-1][-1] = "1,250"
    message = r"t.csv, line 4: .* 1,250, which may mean 1.25 or 1250" if len(rows) == 3 else "line 3: .* 1,250"
    with pytest.raises(InputError, match=message):
        kind.read(write("t.csv", Sheet().save(kind.header.split(), rows)))


@pytest.mark.parametrize(
    "names",
    [
        ("1", "2", "1400"),
        ("1.0", "2.0", "1400.0"),
        ("1.000", "2", "1400"),
        ("１", "2", "1.4E+03"),
        tuple(f"{k:.18e}" for k in (1, 2, 1400)),
        *(("1", "2", f"1{mark}400") for mark in ".,\u00a0'"),
    ],
)
def test_a_nodes_number_may_be_written_as_a_float_or_in_thousands(write, names):
    one, two, last = names
    path = write("t.csv", f"source;target;probability\n{one};{two};1\n2;{last};1\n{last};1;1\n")
    assert list(netopt.read_graph(path).edges) == [(1, 2), (1, 1400), (2, 1400)]
    (matrix,), _ = OnChain(transitions=path)._matrices(Network([1, 2, 1400]))
    assert matrix.toarray().tolist() == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]


def test_a_thousand_is_told_from_one_with_three_decimals(write):
    assert list(netopt.read_graph(write("g.txt", "1 2.000\n2 3.000\n"))) == [1, 2, 3]
    assert list(netopt.read_graph(write("g.txt", "1 999\n999 1.000\n"))) == [1, 999, 1000]


@pytest.mark.parametrize("gap", ["NaN", "n/a", "#DIV/0!", "-"])
def test_a_missing_value_among_numbered_nodes_gets_a_note(write, gap):
    config = {"graph": {"file": write("g.csv", f"source,target\n1,2\n2,{gap}\n")}, "problem": {"kind": "quadratic"}}
    assert f"'{gap}' is taken for a node" in load(config).graph.build().notes[0]


def test_a_slip_in_the_name_of_a_state_is_pointed_out(write):
    with pytest.raises(InputError, match=r"sum to 0.5.*'low' and 'LOW' are two nodes"):
        mdp(write("t.csv", "state,next_state,probability,reward\nlow,low,0.5,1\nLOW,low,0.5,1\n"))
