"""A method that cannot converge in time is named at the start, and the remedy in its note works."""

import networkx as nx
import numpy as np
import pytest

import netopt
from netopt import Stop

SLOW = "may need"


def slow_notes(notes):
    return [note for note in notes if SLOW in note]


@pytest.fixture
def config(tmp_path):
    """Return a maker of configs for a ridge regression on a table, some of whose columns are in thousands."""

    def config(large_columns):
        rng = np.random.default_rng(4)
        features = rng.normal(size=(48, 5))
        targets = features @ rng.normal(size=5) + 0.5 * rng.normal(size=48)
        features[:, :large_columns] *= 2000
        table = tmp_path / "data.csv"
        np.savetxt(table, np.column_stack([features, targets]), delimiter=",", header="a,b,c,d,e,y", comments="")
        return {"graph": {"kind": "ring", "nodes": 4}, "problem": {"kind": "ridge", "file": str(table)}}

    return config


@pytest.mark.parametrize(("large_columns", "method"), [(5, {}), (1, {"method.kind": "extra"})])
def test_unscaled_features_are_named_by_check_and_by_the_run_and_both_remedies_work(config, large_columns, method):
    settings = config(large_columns)
    budget = {"stop": {"gap": 1e-6, "epochs": 400}}
    [note] = slow_notes(netopt.check(settings, method)["notes"])
    assert "mc_bcd" in note
    assert "problem.standardize" in note

    result = netopt.run(settings, method | budget)
    assert result.status == "budget"
    assert note in result.notes
    for remedy in ({"method.kind": "mc_bcd"}, {"problem.standardize": True}):
        mended = netopt.run(settings, method | remedy | {"stop": {"gap": 1e-6, "epochs": 5000}})
        assert (mended.status, slow_notes(mended.notes)) == ("converged", [])


def test_the_note_comes_before_the_first_step(config, command, write):
    file = write("large.yaml", str(config(5)))
    _, printed, _ = command("run", file, "--set", "stop.epochs=3")
    assert printed.index(SLOW) < printed.index("Used up the budget")


def test_large_features_are_no_cause_where_the_rows_are_independent():
    rng = np.random.default_rng(0)
    result = netopt.solve(nx.cycle_graph(4), netopt.Ridge(2000 * rng.normal(size=(8, 60)), rng.normal(size=8)))
    assert (result.status, slow_notes(result.notes)) == ("converged", [])


@pytest.mark.parametrize(("flattest", "notes"), [(1e-7, 1), (1e-2, 0)])
def test_blocks_that_curve_very_unevenly_are_named(flattest, notes):
    cost = netopt.Quadratic(np.tile([1, flattest], (4, 1)), np.arange(8.0).reshape(4, 2))
    assert len(slow_notes(netopt.solve(nx.cycle_graph(4), cost, stop=Stop(steps=1)).notes)) == notes


@pytest.mark.parametrize(
    ("graph", "method", "notes"),
    [
        ({"kind": "path", "nodes": 9000}, {}, 1),
        ({"kind": "path", "nodes": 9000}, {"routed": True}, 0),
        ({"kind": "grid", "rows": 90, "columns": 100}, {}, 0),
    ],
)
def test_a_graph_too_long_for_rcd_is_named(graph, method, notes):
    facts = netopt.check({"graph": graph, "problem": {"kind": "quadratic"}, "method": method})
    assert len(slow_notes(facts["notes"])) == notes
