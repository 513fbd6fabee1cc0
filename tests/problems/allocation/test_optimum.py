"""The reference optima of the built-in costs agree with independent solvers, and bad problems are refused."""

import networkx as nx
import numpy as np
import pytest
from oracles import WORKED, PlainQuadratic, PlainXiaoBoyd, random_blocks
from scipy import linalg, optimize

import netopt
from netopt import Allocation, InputError, Quadratic, Stop, XiaoBoyd


def check(nodes, **problem):
    return netopt.check({"graph": {"kind": "complete", "nodes": nodes}, "problem": problem})


def test_the_worked_optima():
    facts = check(4, kind="xiao_boyd", **WORKED)
    found = [facts[key] for key in ("first_objective", "optimum", "price")]
    assert found == pytest.approx([31.4651531306, 22.7229130563, -0.8389306459], abs=1e-9)
    facts = check(30, kind="xiao_boyd")
    found = [facts[key] for key in ("first_objective", "optimum", "price")]
    assert found == pytest.approx([8086.9683956399, 771.0692691268, -3.7121483811], abs=1e-9)


def test_rcd_ends_at_the_worked_solution():
    result = netopt.solve(nx.path_graph(4), XiaoBoyd(**WORKED), stop=Stop(steps=5000))
    assert result.x == pytest.approx([-0.4319668900, -1.4271990688, 1.7902815546, 0.0688844043], abs=1e-9)


def by_bracketing(cost, weights, total):
    """Return the optimum by nested root finding: for each node's x at a price, and for the price."""

    def best_x(price):
        roots = [
            optimize.brentq(lambda x, i=i, w=w: cost.gradient(i, x) - w * price, -1e17, 1e17, xtol=1e-14, maxiter=999)
            for i, w in enumerate(weights)
        ]
        return np.array(roots)

    price = optimize.brentq(lambda price: weights @ best_x(price) - total, -1e6, 1e6, xtol=1e-15, maxiter=999)
    x = best_x(price)
    return cost.value(np.arange(len(x)), x).sum() - price * (weights @ x - total)


@pytest.mark.parametrize("seed", range(12))
def test_hard_instances_against_nested_root_finding(seed):
    rng = np.random.default_rng(seed)
    cost = PlainXiaoBoyd.drawn(12, seed)
    cost.a *= 10.0 ** rng.integers(-(seed // 2), 1, 12)
    cost.b *= 10.0 ** rng.integers(-1, 2, 12)
    weights = rng.choice([1, 2, -1, 0.5, 0], 12)
    total = rng.normal(0, 50)
    listed = {name: getattr(cost, name).tolist() for name in "abcd"}
    facts = check(12, kind="xiao_boyd", **listed, weights=weights.tolist(), total=total)
    assert facts["optimum"] == pytest.approx(by_bracketing(cost, weights, total), rel=1e-11)


@pytest.mark.parametrize("form", ["matrices", "diagonals", "numbers", "one number"])
def test_block_quadratics_against_their_optimality_conditions(form):
    matrices, centres = random_blocks(6, 3)
    forms = {
        "matrices": matrices,
        "diagonals": matrices[:, [0, 1, 2], [0, 1, 2]],
        "numbers": matrices[:, 0, 0],
        "one number": 2,
    }
    a = forms[form]
    if form != "matrices":
        matrices = np.broadcast_to(np.transpose(a), (3, 6)).T[:, :, None] * np.eye(3)
    weights = np.array([1, 2, -1, 0.5, 0, 3])
    total = np.array([1, -2, 5])
    hessian = linalg.block_diag(*matrices)
    constraint = np.kron(weights, np.eye(3))
    system = np.block([[hessian, constraint.T], [constraint, np.zeros((3, 3))]])
    x = np.linalg.solve(system, np.concatenate([hessian @ centres.ravel(), total]))[:18].reshape(6, 3)

    problem = Allocation(Quadratic(a, centres), total=total, weights=weights)
    result = netopt.solve(nx.cycle_graph(6), problem, stop=Stop(epochs=8000), record=netopt.Record(every=100))
    assert result.optimum == pytest.approx(PlainQuadratic(matrices, centres).value(np.arange(6), x).sum(), rel=1e-12)
    assert result.x == pytest.approx(x, abs=1e-9)
    assert result.objective == pytest.approx(result.optimum, rel=1e-12)


def test_a_start_at_the_optimum_has_converged():
    result = netopt.solve(nx.path_graph(3), Allocation(Quadratic(2, [0.1, 0.1, 0.1]), total=1))
    assert (result.status, result.steps, result.gap) == ("converged", 0, 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: XiaoBoyd([1, -1, 1], 0, 0, 0), r"a\[1\] is -1, so the cost is not strictly convex"),
        (lambda: XiaoBoyd([1, 1, 1], [1, 1], 0, 0), "have the shapes"),
        (lambda: XiaoBoyd([1, 1, 1], [1, np.nan, 1], 0, 0), r"b\[1\] is nan"),
        (lambda: XiaoBoyd([1, 1, 1], 1e200, 0, 0), "Node 0 has the Lipschitz constant inf"),
        (lambda: XiaoBoyd.random(4), "costs are for 4 nodes, but the graph has 3"),
        (lambda: Quadratic("one", [1, 2, 3]), "a is 'one'"),
        (lambda: Quadratic([1, 2], [1, 2, 3]), r"Give a the shape \(3,\)"),
        (lambda: Quadratic([[[1, 1], [0, 1]]] * 3, np.ones((3, 2))), "not symmetric"),
        (lambda: Quadratic([[[1, 2], [2, 1]]] * 3, np.ones((3, 2))), "eigenvalue -1"),
        (lambda: Allocation(XiaoBoyd.random(3), start=[1, 0, 0]), "start misses the total by 1"),
        (lambda: Allocation(XiaoBoyd.random(3), weights=[1, 0]), "weights has the shape"),
        (lambda: Allocation(XiaoBoyd.random(3), weights=[0, 0, 0]), "All weights are 0"),
        (lambda: Allocation(XiaoBoyd.random(3), total=[1, 2]), "total has the shape"),
    ],
)
def test_bad_problems_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        netopt.solve(nx.path_graph(3), make())
