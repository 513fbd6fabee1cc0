from collections import Counter

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import PlainQuadratic, PlainXiaoBoyd, ends_in, paths_in, random_blocks, serial_rcd
from scipy.optimize import brentq

import netopt
from netopt import RCD, Allocation, InputError, Quadratic, Record, Stop, XiaoBoyd
from netopt.network import routes

STALLING = Allocation(Quadratic(1, [-2, 0, -6]), total=7, lower=0, upper=[10, 1, 10], start=[2, 1, 4])
LOGGED = Record(every=1e9, messages=True)


def test_neighbours_stall_at_a_limit_where_a_routed_pair_does_not():
    stalled = netopt.solve(nx.path_graph(3), STALLING, RCD(routed=False), stop=Stop(steps=50))
    assert stalled.x.tolist() == [2, 1, 4]
    assert "may stall" in stalled.notes[0]
    one_step = netopt.solve(nx.path_graph(3), STALLING, RCD(tau=3, routed=False), stop=Stop(steps=1))
    assert one_step.x.tolist() == [5, 1, 1]
    result = netopt.solve(nx.path_graph(3), STALLING)
    assert result.x.tolist() == [5, 1, 1]
    assert result.optimum == pytest.approx(29.5 + 20)  # with the constants ½ c²


def limited_step(cost, path, x, weights, lower, upper):
    """Take RCD's step within limits on x in place, with each coordinate's price from a root finder."""
    gradient = cost.gradient(path, x[path])
    inverse = 1 / cost.lipschitz(path)
    for k in range(x.shape[1]):

        def moved(price, k=k):
            wanted = x[path, k] + (weights[path] * price - gradient[:, k]) * inverse
            return np.clip(wanted, lower[path, k], upper[path, k])

        def excess(price, k=k):
            return weights[path] @ (moved(price) - x[path, k])

        ends = [price for price in (-1e6, 1e6) if abs(excess(price)) < 1e-13]
        x[path, k] = moved(ends[0] if ends else brentq(excess, -1e6, 1e6, xtol=1e-14))


@given(st.integers(0, 10**6), st.sampled_from([2, 5]))
def test_a_step_is_the_models_minimiser_within_the_limits(seed, tau):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(6, 2, seed)
    weights = np.r_[1, rng.choice([-2, 0, 0.5, 1], 5)]
    lower = rng.choice([-np.inf, -1, -0.1, 0], (6, 2))
    upper = rng.choice([np.inf, 0.5, 0.1, 0], (6, 2))
    lower[0] = -1
    upper[:, 0] = np.maximum(upper[:, 0], 0.05)
    problem = Allocation(Quadratic(*blocks), weights=weights, lower=lower, upper=upper, start=np.zeros((6, 2)))
    result = netopt.solve(nx.complete_graph(6), problem, RCD(tau=tau), seed=seed, stop=Stop(steps=10), record=LOGGED)
    x = np.zeros((6, 2))
    for path in paths_in(result.messages):
        limited_step(PlainQuadratic(*blocks), np.array(path), x, weights, lower, upper)
    assert result.x == pytest.approx(x, abs=1e-10)
    assert (lower <= result.x).all()
    assert (result.x <= upper).all()


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("tau", [2, 5])
def test_blocks_on_a_ring_reach_cvxpys_optimum(dense, tau):
    rng = np.random.default_rng(1)
    matrices, centres = random_blocks(12, 3)
    matrices = matrices if dense else matrices * np.eye(3)
    lower = rng.uniform(-1, 0, (12, 3))
    upper = rng.uniform(0, 1, 12)
    weights = np.r_[0, rng.uniform(-1, 2, 11)]
    x = cp.Variable((12, 3))
    objective = sum(cp.quad_form(x[i] - centres[i], matrices[i]) for i in range(12)) / 2
    constraints = [weights @ x == [1, 0, -1], lower <= x, x <= upper[:, None]]
    best = cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")
    cost = Quadratic(matrices if dense else np.diagonal(matrices, axis1=1, axis2=2), centres)
    problem = Allocation(cost, total=[1, 0, -1], weights=weights, lower=lower, upper=upper)
    result = netopt.solve(nx.cycle_graph(12), problem, RCD(tau=tau), stop=Stop(gap=1e-11))
    assert result.status == "converged"
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert result.optimum == (None if dense else pytest.approx(best, rel=1e-7))
    assert result.trace["feasibility"].max() < 1e-12
    assert (np.diff(result.trace["objective"]) < 1e-12).all()


def test_the_certificate_of_an_own_cost_leads_to_the_built_in_optimum():
    own, built_in = (
        netopt.solve(nx.path_graph(15), Allocation(cost, total=3, lower=-2, upper=np.linspace(-2, 4, 15)))
        for cost in (PlainXiaoBoyd.drawn(15, 0), XiaoBoyd.random(15))
    )
    assert own.status == "converged"
    assert own.objective == pytest.approx(built_in.optimum, rel=1e-9)
    assert own.x[0] == -2


def test_linear_costs_with_a_tiny_constant_keep_the_sum():
    class Linear:
        def value(self, nodes, x):
            return (10.1 + nodes // 2 * 3.3) * x

        def gradient(self, nodes, x):
            return 10.1 + nodes // 2 * 3.3

        def lipschitz(self, nodes):
            return 1e-9 * (1 + nodes)

    result = netopt.solve(nx.cycle_graph(6), Allocation(Linear(), total=25, lower=0, upper=10), stop=Stop(steps=10**4))
    assert result.objective == pytest.approx(20 * 10.1 + 5 * 13.4)
    assert result.trace["feasibility"].max() < 1e-12


@pytest.mark.parametrize("trees", [None, 2])
def test_routes_keep_to_edges_and_are_shortest_where_every_node_has_a_tree(trees, monkeypatch):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 6))
    monkeypatch.setattr(routes, "_MOST_ENTRIES", 30 * (trees or 30))
    result = netopt.solve(graph, XiaoBoyd.random(30), RCD(routed=True), stop=Stop(steps=400), record=LOGGED)
    pairs = ends_in(result.messages)
    counts = Counter(result.messages[:, 0].tolist())
    assert result.x == pytest.approx(serial_rcd(PlainXiaoBoyd.drawn(30, 0), pairs, np.zeros(30)), abs=1e-11)
    assert all(graph.has_edge(source, target) for _, source, target in result.messages.tolist())
    detours = [counts[step] - 2 * nx.shortest_path_length(graph, *pair) for step, pair in enumerate(pairs)]
    assert min(detours) == 0
    assert (max(detours) > 0) == bool(trees)
    assert result.summary["edge_messages"] == len(result.messages)


@pytest.mark.parametrize(("lower", "upper"), [([1, 2, 3], [1, 2, 3]), ([1, 2, 0], [1, 2, 9]), (0, [1, 2, 3])])
def test_limits_that_leave_one_point_are_met_at_once(lower, upper):
    problem = Allocation(Quadratic.random(3), total=6, lower=lower, upper=upper)
    for stop, status in ((None, "converged"), (Stop(steps=5), "budget")):
        result = netopt.solve(nx.path_graph(3), problem, stop=stop, record=Record(messages=True))
        assert (result.status, result.gap, result.x.tolist()) == (status, 0, [1, 2, 3])


def test_limits_come_from_lists_and_tables(write):
    base = {"graph": {"kind": "path", "nodes": 3}, "problem": {"kind": "quadratic", "total": 7}}
    listed = netopt.run(
        base, {"problem.a": 1, "problem.c": [-2, 0, -6], "problem.upper": [None, 1, None], "problem.lower": 0}
    )
    table = write("t.csv", "node;a;c;Upper;lower\n0;1;-2;;0\n1;1;0;1,0;0\n2;1;-6;Inf;0\n")
    assert listed.x.tolist() == netopt.run(base, {"problem.file": table}).x.tolist() == [5, 1, 1]
    assert netopt.run(base, {"problem.a": 1, "problem.c": [-2, 0, -6], "problem.upper": table}).x.tolist() == [5, 1, 1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"upper": 2, "total": 7}, "total is 7, but within the limits the sum can only be from -inf to 6"),
        ({"lower": [0, 3, 0], "upper": 2}, r"lower\[1\] is 3, above upper"),
        ({"lower": 0, "start": [1, -1, 0]}, r"start\[1\] is -1, outside its limits"),
        ({"lower": [0, 0]}, r"lower has the shape \(2,\)"),
        ({"upper": np.nan}, "upper is nan"),
    ],
)
def test_bad_limits_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        netopt.solve(nx.path_graph(3), Allocation(Quadratic.random(3), **settings))
