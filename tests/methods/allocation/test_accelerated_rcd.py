import networkx as nx
import numpy as np
import pytest
from oracles import (
    WORKED,
    PlainQuadratic,
    PlainXiaoBoyd,
    all_paths,
    expected_step,
    paths_in,
    random_blocks,
    rate_against,
    set_matrix,
)

import netopt
from netopt import RCD, AcceleratedRCD, Allocation, InputError, Quadratic, Record, Stop, XiaoBoyd


def logged(graph, problem, steps, seed=0, every=1e9, **settings):
    method = AcceleratedRCD(probabilities="lipschitz", **settings)
    return netopt.solve(
        graph, problem, method, seed=seed, stop=Stop(steps=steps), record=Record(every=every, messages=True)
    )


@pytest.mark.parametrize(
    ("cost", "x"),
    [
        (XiaoBoyd(**WORKED), [0.5464385487, -1.4760758497, 1.3184865523, -0.3888492512]),
        (PlainXiaoBoyd(**WORKED), [0.1367914682, -0.6959202204, 1.1180429555, -0.5589142034]),
    ],
    ids=["strongly convex", "convex"],
)
def test_the_worked_steps(cost, x):
    runs = (logged(nx.path_graph(4), cost, 3, seed) for seed in range(500))
    result = next(run for run in runs if [min(path) for path in paths_in(run.messages)] == [0, 1, 2])
    assert result.x == pytest.approx(x, abs=1e-9)


@pytest.mark.parametrize("strong", [True, False])
@pytest.mark.parametrize("tau", [2, 3])
def test_lazy_updates_give_the_dense_method_however_often_it_is_read(strong, tau):
    graph = nx.lollipop_graph(4, 4)
    blocks = random_blocks(8, 2)
    nodes = np.arange(8)
    weights = np.linspace(0.5, -2, 8)
    cost = PlainQuadratic(*blocks)
    problem = Allocation(Quadratic(*blocks) if strong else cost, weights=weights, total=[8, 0])
    result = logged(graph, problem, 200, tau=tau)
    assert result.x.tobytes() == logged(graph, problem, 200, every=0.3, tau=tau).x.tobytes()

    constants = cost.lipschitz(nodes) / weights**2
    paths = all_paths(graph, tau)
    w = weights[:, None]
    matrix = expected_step(paths, [(1 / constants[list(path)]).sum() for path in paths], constants)
    omega = max(np.linalg.eigvals(set_matrix(path, constants) @ np.linalg.pinv(matrix)).real.max() for path in paths)
    sigma = rate_against(matrix, np.linalg.eigvalsh(blocks[0])[:, 0] / weights**2)
    x = np.tile([1.0, 0], (8, 1))
    z = x.copy()
    for k, path in enumerate(paths_in(result.messages)):
        theta = np.sqrt(sigma / omega) if strong else 2 / (k + 2)
        y = (x + theta * z) / (1 + theta) if strong else (1 - theta) * x + theta * z
        delta = -set_matrix(path, constants) @ (cost.gradient(nodes, y / w) / w)
        x = y + delta
        z = (1 - theta) * z + theta * y + theta / sigma * delta if strong else z + delta / (omega * theta)
    assert result.x == pytest.approx(x / w, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_ring_of_100_takes_ten_times_fewer_steps(seed):
    graph = nx.cycle_graph(100)
    cost = XiaoBoyd.random(100, seed)
    plain = netopt.solve(graph, cost, RCD())
    fast = netopt.solve(graph, cost, AcceleratedRCD())
    assert plain.status == fast.status == "converged"
    assert plain.steps >= 10 * fast.steps


@pytest.mark.parametrize(
    ("graph", "settings"),
    [
        (nx.complete_graph(2), {}),
        (nx.complete_graph(40), {"tau": 4, "probabilities": "uniform"}),
        (nx.path_graph(12), {"routed": True}),
        (nx.cycle_graph(12), {"probabilities": "max_sigma"}),
    ],
)
def test_it_converges_with_every_kind_of_sampling(graph, settings):
    result = netopt.solve(graph, Quadratic(2, np.arange(len(graph))), AcceleratedRCD(**settings), stop=Stop(gap=1e-10))
    assert result.status == "converged"
    assert result.summary["epochs"] < 300


def test_a_graph_too_large_for_eigenvalues_gets_the_convex_form_and_too_many_paths_a_refusal():
    config = {"graph": {"kind": "ring", "nodes": 300_001}, "problem": {"kind": "quadratic"}, "stop": {"epochs": 10}}
    result = netopt.run(config, {"method.kind": "accelerated_rcd"})
    assert "σ_G is not known" in result.notes[0]
    assert result.gap < 0.2
    with pytest.raises(InputError, match="cannot find its constants.*lower method.tau"):
        netopt.solve(nx.random_regular_graph(20, 200, seed=0), Quadratic.random(200), AcceleratedRCD(tau=7))
