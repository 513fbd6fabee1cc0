"""The dual methods agree with worked examples and with a serial loop."""

import itertools

import networkx as nx
import numpy as np
import pytest
from token_oracles import (
    GRAPH,
    LABELS,
    ROWS,
    TARGETS,
    WALK,
    logged,
    random_data,
    seed_of_the_walk,
    serial_dca,
    soft,
    visits,
)

import netopt
from netopt import MCDCA, SDCA, SVM, ElasticNet, EmpiricalMCDCA, InputError, Logistic, Record, Ridge, Stop


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (Ridge(ROWS, TARGETS, lambda_=0.1), [0.6106988250, -0.3241833924, 0.6826671042, 0.4255573095, 0.5465877757]),
        (SVM(ROWS, LABELS, lambda_=0.1), [1, -0.5, 0.8125, 0.4375, 0.8]),
        (Logistic(ROWS, LABELS, lambda_=0.1), [0.3676121131, -0.2958489657, 0.686984719, 0.0830959109, 0.6658325652]),
        (
            ElasticNet(ROWS, TARGETS, lambda_=0.1, kappa=0.5),
            [0.6104024943, 0, 0.5886198279, 0.3141979822, 0.5850068934],
        ),
    ],
)
def test_the_worked_walks(problem, expected):
    result = logged(GRAPH, problem, MCDCA(), 6, seed_of_the_walk())
    found = [*result.x, result.objective, result.summary["duality_gap"], result.optimum]
    assert visits(result) == WALK
    assert found == pytest.approx(expected, abs=1e-9)


def test_the_worked_empirical_walk():
    problem = Ridge(ROWS, TARGETS, lambda_=0.1, weights="stationary")
    result = logged(GRAPH, problem, EmpiricalMCDCA(), 6, seed_of_the_walk())
    assert [*result.x, result.summary["duality_gap"]] == pytest.approx(
        [0.6590964532, -0.3841773977, 0.3295789352], abs=1e-9
    )


def test_the_oracle_gives_the_worked_numbers_of_two_tokens():
    copies = serial_dca("ridge", ROWS, TARGETS, 0.1, [[0], [1], [2], [3]], [WALK, [3, 2, 2, 0, 1, 2]])
    assert copies.ravel() == pytest.approx([0.6430866927, -0.3889510271, 1.4818150138, -0.3574014706], abs=1e-9)


def walks_in(result, graph, tokens):
    """On the simple chain, the last messages of each round are the tokens' hops, in their order."""
    walks = [[token * len(graph) // tokens] for token in range(tokens)]
    for step in range(tokens - 1, result.steps, tokens):
        hops = result.messages[result.messages[:, 0] == step][-tokens:]
        for walk, (_, source, target) in zip(walks, hops.tolist(), strict=True):
            assert source == walk[-1]
            walk.append(target)
    return [walk[:-1] for walk in walks]


@pytest.mark.parametrize(("tokens", "merge_every"), [(1, None), (2, None), (5, None), (3, 4), (8, 1)])
@pytest.mark.parametrize("kind", ["ridge", "svm", "logistic", "elastic_net"])
def test_tokens_give_the_serial_loop(kind, tokens, merge_every):
    rows, targets, labels = random_data()
    graph = nx.lollipop_graph(4, 3)
    targets = targets if kind in ("ridge", "elastic_net") else labels
    problem = {"ridge": Ridge, "svm": SVM, "logistic": Logistic, "elastic_net": ElasticNet}[kind](rows, targets)
    result = logged(graph, problem, MCDCA(tokens=tokens, merge_every=merge_every), 30 * tokens)
    kappa = 0.5 if kind == "elastic_net" else 0.0
    blocks = np.array_split(np.arange(40), 7)
    loss = kind.replace("elastic_net", "ridge")
    walks = walks_in(result, graph, tokens)
    copies = serial_dca(loss, rows, targets, 0.01, blocks, walks, kappa, merge_every)
    assert result.x == pytest.approx(soft(copies.mean(axis=0), kappa), abs=1e-9)
    assert all(graph.has_edge(u, v) for _, u, v in result.messages.tolist())
    assert (result.summary["hops"], result.summary["edge_messages"]) == (30 * tokens, len(result.messages))
    assert (len(result.messages) > 30 * tokens) == bool(merge_every)


def test_more_tokens_that_merge_need_fewer_rounds():
    rng = np.random.default_rng(0)
    problem = Ridge(rng.normal(size=(40, 20)), rng.normal(size=40), lambda_=1)
    graph = nx.cycle_graph(40)

    def rounds(tokens):
        method = MCDCA(tokens=tokens, merge_every=10)
        return np.median([netopt.solve(graph, problem, method, seed=seed).steps / tokens for seed in range(9)])

    assert rounds(8) < rounds(2) / 1.5 < rounds(1) / 2


@pytest.mark.parametrize("problem", [Ridge, Logistic, SVM, ElasticNet])
def test_the_duality_gap_bounds_the_error(problem):
    rows, _, labels = random_data()
    result = netopt.solve(GRAPH, problem(rows, labels), stop=Stop(gap=1e-9))
    assert (result.trace["duality_gap"] >= result.trace["objective"] - result.optimum - 1e-12).all()
    assert result.status == "converged"
    assert result.summary["duality_gap"] < 1e-4


def test_sdca_is_the_dual_step_at_independent_nodes_reached_by_shortest_routes():
    rows, targets, _ = random_data(rows=6)
    graph = nx.cycle_graph(9)
    result = logged(graph, Ridge(rows, targets, lambda_=100), SDCA(), 3000)
    path = visits(result)
    assert np.bincount(path, minlength=9) / 3000 == pytest.approx([1 / 6] * 6 + [0] * 3, abs=0.025)
    hops = np.bincount(result.messages[:, 0], minlength=3000)[:-1]
    assert hops.tolist() == [nx.shortest_path_length(graph, u, v) for u, v in itertools.pairwise(path)]
    expected = serial_dca("ridge", rows, targets, 100, [[r] for r in range(6)], [path[:12]])[0]
    assert logged(graph, Ridge(rows, targets, lambda_=100), SDCA(), 12).x == pytest.approx(expected, abs=1e-14)


FIGURE_1 = {
    "graph": {"kind": "complete", "nodes": 40},
    "problem": {"kind": "ridge", "rows": 40, "features": 20, "noise": 0, "lambda": 0.1, "weights": "stationary"},
    "record": {"every": 1e9},
}


def median_gap(steps, **method):
    runs = [
        {**FIGURE_1, "seed": seed, "method": {"chain": "skewed", **method}, "stop": {"steps": steps}}
        for seed in range(15)
    ]
    return np.median([netopt.run(config).summary["duality_gap"] for config in runs])


def test_corollary_1_the_empirical_method_falls_as_one_over_k_and_so_does_sdca():
    steps = [10**4, 10**5, 10**6]
    empirical = np.array([median_gap(k, kind="empirical_mc_dca") for k in steps])
    sampled = np.array([median_gap(k, kind="sdca", samples=k) for k in steps[:2]])
    assert np.polyfit(np.log(steps), np.log(empirical), 1)[0] == pytest.approx(-1, abs=0.2)
    assert sampled == pytest.approx(empirical[:2], rel=0.5)
    assert 1e-5 < empirical[1] < 3e-4
    assert median_gap(10**5, kind="mc_dca") < 1e-20  # knowing the weights leaves no such error


def test_the_empirical_method_solves_plain_ridge_by_default():
    rows, targets, _ = random_data(rows=41)
    result = netopt.solve(GRAPH, Ridge(rows, targets), EmpiricalMCDCA(), record=Record(every=100))
    assert result.status == "converged"
    assert result.x == pytest.approx(np.linalg.solve(rows.T @ rows + 0.41 * np.eye(9), rows.T @ targets), abs=1e-2)
    with pytest.raises(InputError, match="would minimise another objective"):
        netopt.solve(GRAPH, Ridge(rows, targets), EmpiricalMCDCA(chain="simple"))


def test_a_large_problem_stops_on_a_certificate_that_bounds_its_gap():
    rows, targets, _ = random_data(rows=30, features=600)
    result = netopt.solve(GRAPH, netopt.ElasticNet(rows, targets, lambda_=1, kappa=1e-12))  # ridge has an optimum
    w = rows.T @ np.linalg.solve(rows @ rows.T + 30 * np.eye(30), targets)
    optimum = ((rows @ w - targets) ** 2).mean() / 2 + w @ w / 2
    gaps = (result.trace["objective"] - optimum) / (result.trace["objective"][0] - optimum)
    assert (result.status, result.optimum) == ("converged", None)
    assert gaps[-1] <= result.summary["certificate"] <= 1e-6
