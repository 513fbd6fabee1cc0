"""Consensus and projection reach what CVXPY and worked examples give, and bad sets are refused."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from oracles import paths_in

import netopt
from netopt import RCD, Consensus, InputError, Projection, Record, Stop
from netopt.problems.consensus import projection

DISC = {"kind": "ball", "center": [0, 0], "radius": 1}
WORKED_SETS = [
    DISC,
    {"kind": "halfspace", "normal": [1, 0], "offset": 0.5},
    {"kind": "Half-space", "normal": 1, "offset": 2},
]
WORKED = Projection([2, 2], WORKED_SETS, weights=[2, 1, 1])
K3 = nx.complete_graph(3)
LOGGED = Record(every=1e-9, messages=True)


def test_the_worked_projection():
    runs = (netopt.solve(K3, WORKED, seed=seed, stop=Stop(steps=1), record=LOGGED) for seed in range(50))
    first = next(run for run in runs if set(paths_in(run.messages)[0]) == {0, 1})
    assert first.optimum == pytest.approx(3.5358983849, abs=1e-9)
    assert first.trace["dual_gap"] - first.optimum == pytest.approx([-2.7340728753, -3.0996337916], abs=1e-9)
    assert first.x[1] == pytest.approx([0.5, 2 - 2 * 0.4309644063], abs=1e-9)
    last = netopt.solve(K3, WORKED, stop=Stop(steps=3000))
    assert last.x == pytest.approx(np.tile([0.5, 0.8660254038], (3, 1)), abs=1e-9)


def random_sets(count, dimension, seed, flats):
    """Return sets around a common point, and the same as constraints of CVXPY."""
    rng = np.random.default_rng(seed)
    v = cp.Variable(dimension)
    sets = []
    constraints = []
    inside = rng.normal(size=dimension)
    for k in range(count):
        a = rng.normal(size=dimension)
        margin = rng.uniform(0.2, 1)
        if k < flats:
            sets.append({"kind": "hyperplane", "normal": a, "offset": a @ inside})
            constraints.append(a @ v == a @ inside)
        elif k % 3 == 0:
            sets.append({"kind": "ball", "center": inside + a, "radius": np.linalg.norm(a) + margin})
            constraints.append(cp.norm(v - inside - a) <= np.linalg.norm(a) + margin)
        elif k % 3 == 1:
            upper = [inside[0] + margin] + [None] * (dimension - 1)
            sets.append({"kind": "box", "lower": inside - abs(a) - margin, "upper": upper})
            constraints += [v >= inside - abs(a) - margin, v[0] <= inside[0] + margin]
        else:
            sets.append({"kind": "halfspace", "normal": a, "offset": a @ inside + margin})
            constraints.append(a @ v <= a @ inside + margin)
    return sets, v, constraints


@pytest.mark.parametrize("method", [RCD(), RCD(tau=4), netopt.AcceleratedRCD(), netopt.CenterFree()], ids=str)
@pytest.mark.parametrize(("dimension", "flats", "seed"), [(2, 0, 0), (3, 1, 1), (6, 2, 2), (10, 0, 3)])
def test_projections_match_cvxpy(method, dimension, flats, seed):
    sets, v, constraints = random_sets(8, dimension, seed, flats)
    point = 4 * np.random.default_rng(seed + 9).normal(size=dimension)
    best = cp.Problem(cp.Minimize(cp.sum_squares(v - point)), constraints).solve("SCS", eps=1e-11)
    result = netopt.solve(
        nx.wheel_graph(10), Projection(point, sets), method, stop=Stop(gap=1e-8), record=Record(every=50)
    )
    assert result.status == "converged"
    assert result.x == pytest.approx(np.tile(v.value, (10, 1)), abs=1e-6)
    assert result.optimum == pytest.approx(best, rel=1e-9)
    assert result.objective == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize(
    "problem", [WORKED, Consensus([[1, 5], [2, 0], [-4, 1]], weights=[1, 2, 5])], ids=["sets", "mean"]
)
def test_recovery_holds_at_every_step_and_the_bounds_in_the_mean(problem):
    runs = [netopt.solve(K3, problem, seed=seed, stop=Stop(steps=12), record=LOGGED) for seed in range(100)]
    assert all((run.trace["distance"] <= 2 * run.trace["dual_gap"] + 1e-9).all() for run in runs)
    measures = {
        "nng_theorem_5_1_distance": [run.trace["distance"] for run in runs],
        "nng_theorem_5_1_objective": [abs(run.trace["objective"] - run.optimum) for run in runs],
        **{name: [run.trace["dual_gap"] for run in runs] for name in ("nng_theorem_3_1", "nng_theorem_3_3", "fxy_8")},
    }
    for name, values in measures.items():
        assert (np.mean(values, axis=0) <= runs[0].bounds[name])[1:].all()


def test_theorem_5_1_holds_where_its_printed_form_fails():
    values = np.tile([1, -1], 500) / np.sqrt(1000)
    config = {"graph": {"kind": "complete", "nodes": 1000}, "problem": {"kind": "consensus", "values": values.tolist()}}
    result = netopt.run(config, {"stop.steps": 500})
    assert result.bounds["nng_theorem_5_1_objective"][-1] == pytest.approx(4 * np.sqrt(999 / 500))
    assert result.optimum - result.objective > 0.1789


def test_a_consensus_step_is_gossip_and_the_end_is_the_weighted_mean():
    graph = nx.cycle_graph(7)
    values = np.arange(7.0) ** 2 * 1e4
    weights = np.arange(1.0, 8)
    result = netopt.solve(graph, Consensus(values, weights=weights), RCD(tau=3), stop=Stop(steps=9), record=LOGGED)
    estimates = values.copy()
    for path in paths_in(result.messages):
        estimates[path] = np.average(estimates[path], weights=weights[path])
    assert result.x == pytest.approx(estimates)
    assert result.feasibility == pytest.approx(np.ptp(estimates))
    result = netopt.solve(graph, Consensus(values, weights=weights))
    assert result.status == "converged"
    assert result.x == pytest.approx([np.average(values, weights=weights)] * 7, abs=0.36)


EMPTY = {
    "balls": [DISC, {**DISC, "center": [3, 0]}],
    "by a hair": [DISC, {**DISC, "center": [2.000001, 0]}],
    "parallel": [{"kind": "hyperplane", "normal": [1, 1], "offset": k} for k in (0, 1e-6)],
    "only all three": [{"kind": "halfspace", "normal": a, "offset": -1} for a in ([1, 0], [0, 1], [-1, -1])],
}


@pytest.mark.parametrize("sets", EMPTY.values(), ids=EMPTY)
def test_an_empty_intersection_is_refused_and_never_converges_where_it_is_too_large_to_test(sets, monkeypatch):
    with pytest.raises(InputError, match="no point in common.*nodes 0, 1"):
        netopt.solve(K3, Projection([1, 3], sets))
    monkeypatch.setattr(projection, "_MOST_SOLVED", 0)
    result = netopt.solve(K3, Projection([1, 3], sets), stop=Stop(gap=0.5, epochs=20_000), record=Record(every=100))
    assert (result.status, result.optimum) == ("budget", None)
    assert result.feasibility > 0


def test_without_a_reference_the_disagreement_is_the_certificate(monkeypatch):
    monkeypatch.setattr(projection, "_MOST_SOLVED", 0)
    result = netopt.solve(K3, WORKED)
    assert result.status == "converged"
    assert result.x[0] == pytest.approx([0.5, 0.8660254038])
    assert "disagreement" in str(result)


def test_a_point_inside_and_sets_that_touch():
    assert netopt.solve(K3, Projection([0.1, 0.2], WORKED_SETS)).steps == 0
    touching = netopt.solve(K3, Projection([1, 3], [DISC, {**DISC, "center": [2, 0]}]), stop=Stop(gap=1e-6, epochs=100))
    assert touching.status == "budget"
    assert "only touch" in touching.notes[0]


def test_configs_name_nodes_read_tables_and_draw_instances(write):
    graph = {"file": write("g.csv", "source,target\na,b\nb,c")}
    sets = [{"kind": "box", "upper": 1}, {"kind": "box", "upper": 0, "node": "a"}]
    start = netopt.run(
        {"graph": graph, "problem": {"kind": "projection", "point": 5, "sets": sets}, "stop": {"steps": 0}}
    )
    assert start.x.tolist() == [0, 1, 5]
    table = write("v.csv", "node,value,weight\nc,6,2\na,0,1\nb,0,1")
    averaged = netopt.run({"graph": graph, "problem": {"kind": "consensus", "file": table}})
    assert averaged.x == pytest.approx([3] * 3, abs=1e-5)
    for kind in ("consensus", "projection"):
        drawn = netopt.run({"graph": {"kind": "petersen"}, "problem": {"kind": kind, "dimension": 4}})
        assert drawn.status == "converged"
        assert drawn.x.shape == (10, 4)


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ([{"kind": "bal"}], r"sets\[0\]: kind cannot be 'bal'. Did you mean ball"),
        ([DISC, {"kind": "ball", "center": 0}], r"sets\[1\]: a ball needs both"),
        ([{**DISC, "radius": -1}], "0 or more"),
        ([{**DISC, "center": [0, 0, 0]}], "unlike the point"),
        ([{**DISC, "offset": 1}], "a ball has no offset"),
        ([{"kind": "halfspace", "normal": 0, "offset": 1}], "normal is 0"),
        ([{"kind": "box", "lower": 1, "upper": 0}], "box is empty"),
        ([{**DISC, "node": 1}] * 2, "no free node is named 1"),
        ([DISC] * 4, "4 nodes or more"),
        (DISC, "list of mappings"),
    ],
)
def test_bad_sets_are_refused(sets, message):
    with pytest.raises(InputError, match=message):
        netopt.solve(K3, Projection([2, 2], sets))
