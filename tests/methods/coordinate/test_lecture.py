"""The greedy, randomised and accelerated methods of Liang's lecture agree with their printed forms."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from token_oracles import GRAPH, WALK, Quad, logged, random_data, serial_accelerated, serial_bcd, soft, visits

import netopt
from netopt import AcceleratedBCD, GreedyCD, InputError, Lasso, RandomBCD, Record, Smooth, Stop

SINGLES = [np.array([i]) for i in range(4)]
QUAD = Quad()


def quad_gradient(x):
    return QUAD.q @ x - QUAD.c


def test_the_worked_greedy_steps():
    points = [logged(GRAPH, Smooth(QUAD), GreedyCD(), k).x for k in range(7)]
    assert abs(np.diff(points, axis=0)).argmax(axis=1).tolist() == [3, 2, 3, 0, 3, 2]
    result = logged(GRAPH, Smooth(QUAD), GreedyCD(), 6)
    assert [*result.x, result.objective] == pytest.approx([0.5, 0, 1.40625, 2.125, -8.064453125])
    assert (result.summary["hops"], result.summary["edge_messages"]) == (9, 6 * 2 * 3 + 9)
    assert all(GRAPH.has_edge(u, v) for _, u, v in result.messages.tolist())


def test_greedy_ties_go_to_the_lowest_node():
    graph = nx.cycle_graph(5)
    assert logged(graph, Smooth(Quad(graph, [0, 1, 0, -1, 1])), GreedyCD(), 1).x.nonzero()[0].tolist() == [1]


def test_the_oracles_give_the_worked_numbers():
    x = serial_bcd(quad_gradient, 4, [[i] for i in SINGLES], WALK, 1 / QUAD.q.diagonal(), soft)
    assert x == pytest.approx([0.1701388889, -0.3333333333, 0.84375, 1.7083333333], abs=1e-9)
    y = serial_accelerated(quad_gradient, QUAD.q.diagonal(), SINGLES, WALK, soft)
    assert y == pytest.approx([0.1855393409, -0.3568964657, 0.9135144884, 1.9141508486], abs=1e-9)


@pytest.mark.parametrize("alpha", [0, 1])
def test_randomised_bcd_is_the_serial_loop_and_draws_by_its_constants(alpha):
    problem = Smooth(QUAD, penalty="l1", lambda_=1)
    short, long = (logged(GRAPH, problem, RandomBCD(alpha=alpha), steps) for steps in (12, 20_000))
    expected = serial_bcd(quad_gradient, 4, [[i] for i in SINGLES], visits(short), 1 / QUAD.q.diagonal(), soft)
    assert short.x == pytest.approx(expected, abs=1e-13)
    assert long.objective == pytest.approx(-4.1842105263)
    shares = QUAD.q.diagonal() ** alpha
    assert stats.chisquare(np.bincount(visits(long)), 20_000 * shares / shares.sum()).pvalue > 1e-3
    assert alpha or long.summary["hops"] / long.steps == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize("restart", [0, 1, 7])
def test_the_local_accelerated_form_is_the_printed_one(restart):
    method = AcceleratedBCD(restart=restart or "never")
    result = logged(GRAPH, Smooth(QUAD, penalty="l1", lambda_=1), method, 40)
    y = serial_accelerated(quad_gradient, QUAD.q.diagonal(), SINGLES, visits(result), soft, restart)
    assert [*result.x, result.objective] == pytest.approx([*y, QUAD.value(y) + abs(y).sum()], abs=1e-12)

    rows, targets, _ = random_data()
    blocks = np.array_split(np.arange(9), 4)
    constants = np.concatenate([[np.linalg.norm(rows[:, block], 2) ** 2 / 40] * len(block) for block in blocks])
    result = logged(GRAPH, Lasso(rows, targets, lambda_=1), method, 40)
    y = serial_accelerated(
        lambda x: rows.T @ (rows @ x - targets) / 40, constants, blocks, visits(result), soft, restart
    )
    assert result.x == pytest.approx(y, abs=1e-6)  # L is rounded up


def test_restarts_beat_both_other_forms_on_a_hard_ring():
    graph = nx.cycle_graph(40)
    problem = Quad(graph, np.random.default_rng(0).normal(size=40), shift=0.01).known()
    plain, never, restarted = (
        netopt.solve(graph, problem, method, stop=Stop(steps=15_000), record=Record(every=1e9)).gap
        for method in (RandomBCD(), AcceleratedBCD(restart="never"), AcceleratedBCD())
    )
    assert restarted < never / 100 < plain / 10_000
    assert netopt.solve(graph, problem, AcceleratedBCD()).status == "converged"


SOLVERS = {
    "ridge": {"mc_dca", "mc_bcd", "empirical_mc_dca", "sdca", "random_bcd", "greedy_cd", "accelerated_bcd"},
    "logistic": {"mc_dca", "mc_bcd", "sdca", "random_bcd", "greedy_cd", "accelerated_bcd"},
    "svm": {"mc_dca", "sdca", "random_bcd"},
    "lasso": {"mc_bcd", "random_bcd", "accelerated_bcd"},
    "elastic_net": {"mc_dca", "mc_bcd", "empirical_mc_dca", "sdca", "random_bcd", "accelerated_bcd"},
    "resource_penalty": {"mc_bcd", "random_bcd", "greedy_cd", "accelerated_bcd"},
    "quadratic": {"rcd", "accelerated_rcd", "projected_gradient", "center_free"},
}


@pytest.mark.parametrize("method", sorted(set().union(*SOLVERS.values())))
@pytest.mark.parametrize("problem", SOLVERS)
def test_every_pairing_converges_or_names_the_methods_that_would(problem, method):
    config = {
        "graph": {"kind": "grid", "rows": 5, "columns": 5},
        "problem": {"kind": problem},
        "method": {"kind": method},
    }
    if method in SOLVERS[problem]:
        assert netopt.run(config).status == "converged"
        return
    with pytest.raises(InputError, match=f"method.kind is {method}, which cannot") as refusal:
        netopt.run(config)
    assert set(str(refusal.value).rstrip(".").rpartition(": ")[2].split(", ")) == SOLVERS[problem]


def test_the_dual_of_ridge_on_request():
    config = {"graph": {"kind": "ring", "nodes": 9}, "problem": {"kind": "ridge"}}
    result = netopt.run(config, {"method": {"kind": "random_bcd", "dual": True, "alpha": 1}})
    assert result.status == "converged"
    assert "duality_gap" in result.trace
    with pytest.raises(InputError, match=r"method.dual is true, which cannot solve lasso"):
        netopt.run(config, {"method": {"kind": "random_bcd", "dual": True}, "problem.kind": "lasso"})
