from collections import Counter

import networkx as nx
import numpy as np
import pytest
from oracles import WORKED, PlainQuadratic, PlainXiaoBoyd, paths_in, random_blocks, serial_rcd
from processes import ROOT
from scipy import stats

import netopt
from netopt import RCD, Allocation, InputError, Quadratic, Record, Stop, XiaoBoyd

K4 = nx.complete_graph(4)
P4 = nx.path_graph(4)


def logged(graph, problem, method, steps, seed=0, every=1e9):
    return netopt.solve(
        graph, problem, method, seed=seed, stop=Stop(steps=steps), record=Record(every=every, messages=True)
    )


def first_steps(problem, tau):
    """Return the result of one step on each set of K4."""
    results = (logged(K4, problem, RCD(tau=tau, probabilities="uniform"), 1, seed) for seed in range(40))
    return {tuple(sorted(paths_in(result.messages)[0])): result for result in results}


@pytest.mark.parametrize(
    ("members", "x", "objective"),
    [
        ((0, 1), [0.4476811688, -0.4476811688, 0, 0], 30.8943261974),
        ((0, 1, 2), [-0.1371432123, -0.8375640896, 0.9747073019, 0], 24.4930911568),
        ((0, 1, 2, 3), [-0.3135826751, -0.9551903981, 0.9305974362, 0.3381756370], 24.4644190409),
    ],
)
def test_the_worked_steps(members, x, objective):
    result = first_steps(XiaoBoyd(**WORKED), len(members))[members]
    assert [*result.x, result.objective] == pytest.approx([*x, objective], abs=1e-9)


def test_the_worked_step_with_weights():
    problem = Allocation(XiaoBoyd(**WORKED), weights=[1, 2, -1, 0.5], total=3)
    assert netopt.solve(K4, problem, stop=Stop(steps=0)).x.tolist() == [0.75, 0.375, -0.75, 1.5]
    assert first_steps(problem, 2)[0, 1].x == pytest.approx([0.8272913405, 0.3363543297, -0.75, 1.5], abs=1e-9)


@pytest.mark.parametrize(
    ("tau", "shares", "mean"), [(2, [20, 15, 44, 11, 40, 35], 29.1837663458), (3, [23, 52, 47, 43], 26.8265368306)]
)
def test_the_worked_mean_of_one_step(tau, shares, mean):
    objectives = [result.objective for _, result in sorted(first_steps(XiaoBoyd(**WORKED), tau).items())]
    assert np.average(objectives, weights=shares) == pytest.approx(mean, abs=1e-9)


@pytest.mark.parametrize(
    ("graph", "method", "weights", "shares"),
    [
        (K4, RCD(tau=2), None, [20, 15, 44, 11, 40, 35]),
        (K4, RCD(tau=3), None, [23, 52, 47, 43]),
        (K4, RCD(alpha=1), None, [20, 40, 11, 44, 15, 35]),
        (K4, RCD(probabilities="uniform"), None, [1] * 6),
        (P4, RCD(tau=2, probabilities="lipschitz"), None, [20, 11, 35]),
        (P4, RCD(tau=3, probabilities="lipschitz"), None, [23, 43]),
        (P4, RCD(), None, [3, 2, 3]),
        (P4, RCD(probabilities="lipschitz"), [1, 2, -1, 0.5], [1 / 2 + 4 / 3, 4 / 3 + 1 / 8, 1 / 8 + 1 / 3]),
    ],
)
def test_the_worked_probabilities(graph, method, weights, shares):
    result = logged(graph, Allocation(XiaoBoyd(**WORKED), weights=weights), method, 50_000)
    drawn = Counter(tuple(sorted(path)) for path in paths_in(result.messages))
    counts = [drawn[members] for members in sorted(drawn)]
    assert stats.chisquare(counts, 50_000 * np.array(shares) / sum(shares)).pvalue > 1e-3


@pytest.mark.parametrize("tau", [2, 4, 7])
def test_equal_quadratics_contract_at_the_rate_of_theorem_3_2(tau):
    """Here the bound is tight, with σ = (τ − 1) / (N − 1), so a shorter or longer step fails."""
    nodes = 20
    graph = nx.complete_graph(20)
    cost = Quadratic(3, np.random.default_rng(0).normal(size=20))
    steps = 24 // (tau - 1)
    gaps = [netopt.solve(graph, cost, RCD(tau=tau), seed=seed, stop=Stop(steps=steps)).gap for seed in range(400)]
    assert 1 - np.mean(gaps) ** (1 / steps) == pytest.approx((tau - 1) / (nodes - 1), rel=0.05)


@pytest.mark.parametrize("graph", [nx.complete_graph(34), nx.karate_club_graph()], ids=["complete", "sparse"])
@pytest.mark.parametrize("tau", [2, 3, 7, 10])
def test_waves_give_the_serial_loop(graph, tau):
    result = logged(graph, XiaoBoyd.random(34, seed=3), RCD(tau=tau, probabilities="lipschitz"), 700)
    expected = serial_rcd(PlainXiaoBoyd.drawn(34, 3), paths_in(result.messages), np.zeros(34))
    assert result.x == pytest.approx(expected, abs=1e-11)
    assert len(result.messages) == result.summary["edge_messages"] == 700 * 2 * (tau - 1)
    assert all(graph.has_edge(u, v) for _, u, v in result.messages.tolist())


@pytest.mark.parametrize("own", [False, True], ids=["built in", "the user's"])
def test_weighted_blocks_give_the_serial_loop(own):
    matrices, centres = random_blocks(10, 3)
    plain = PlainQuadratic(matrices, centres)
    weights = np.linspace(-2, 3, 10)
    total = np.array([1, 0, -4])
    problem = Allocation(plain if own else Quadratic(matrices, centres), weights=weights, total=total)
    result = logged(nx.petersen_graph(), problem, RCD(tau=3), 200)
    expected = serial_rcd(plain, paths_in(result.messages), total / 10 / weights[:, None], weights)
    assert result.x == pytest.approx(expected, abs=1e-11)
    assert weights @ result.x == pytest.approx(total, abs=1e-12)


def test_wide_waves_give_the_serial_loop():
    result = logged(nx.cycle_graph(3000), XiaoBoyd.random(3000), RCD(), 9000)
    expected = serial_rcd(PlainXiaoBoyd.drawn(3000, 0), paths_in(result.messages), np.zeros(3000))
    assert result.x == pytest.approx(expected, abs=1e-11)


def test_the_objective_falls_at_every_step_and_recording_changes_nothing():
    often, never = (logged(nx.petersen_graph(), XiaoBoyd.random(10), RCD(tau=3), 300, every=e) for e in (0.1, 1e9))
    assert len(often.trace["step"]) == 301
    assert (np.diff(often.trace["objective"]) <= 1e-12).all()
    assert often.x.tobytes() == never.x.tobytes()


def test_the_steps_of_figure_1_fall_by_tau_minus_1():
    two, four, seven = (netopt.run(ROOT / f"configs/paper_tau{tau}.yaml") for tau in (2, 4, 7))
    assert {two.status, four.status, seven.status} == {"converged"}
    assert two.steps / four.steps == pytest.approx(3, rel=0.06)
    assert two.steps / seven.steps == pytest.approx(6, rel=0.06)


FORK = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (2, 5)])


@pytest.mark.parametrize(
    ("graph", "settings", "weights", "message"),
    [
        (nx.star_graph(5), {"tau": 4}, None, "no path of 4 nodes passes through node 1"),
        (FORK, {"tau": 5}, None, "no path of 5 nodes passes through node 5"),
        (P4, {"tau": 5}, None, "the graph has 4"),
        (P4, {}, [1, 0, 1, 1], "links node 0 with node 2.*weight 0"),
        (nx.complete_bipartite_graph(30, 30), {"tau": 58}, None, "cannot be drawn in a useful time"),
        (P4, {"probabilities": "power"}, None, "Set method.alpha"),
        (P4, {"probabilities": "walk", "alpha": 1}, None, "method.alpha has no effect"),
        (P4, {"alpha": 1e6}, None, "rounds some nodes' probabilities to zero"),
        (P4, {"tau": 1}, None, "method.tau cannot be 1"),
    ],
)
def test_methods_that_cannot_work_are_refused(graph, settings, weights, message):
    with pytest.raises(InputError, match=message):
        netopt.solve(graph, Allocation(XiaoBoyd.random(len(graph)), weights=weights), RCD(**settings))


def test_a_longer_path_reaches_across_a_node_of_weight_zero():
    result = netopt.solve(
        P4, Allocation(XiaoBoyd(**WORKED), weights=[1, 0, 1, 1]), RCD(tau=3, probabilities="lipschitz")
    )
    assert result.status == "converged"
