"""A config's `problem` section builds allocations from tables, lists, seeds and Python files."""

import networkx as nx
import pytest

import netopt
from netopt import InputError

COSTS = """
import numpy as np

class Springs:
    def __init__(self, names, Stiffness=1.0):
        self.k, self.rest = Stiffness, np.array(names, float)
    def value(self, nodes, x):
        return self.k / 2 * (x - self.rest[nodes]) ** 2
    def gradient(self, nodes, x):
        return self.k * (x - self.rest[nodes])
    def lipschitz(self, nodes):
        return self.k
"""


@pytest.fixture
def config(write):
    write("edges.txt", "10 20\n20 60\n1 2\n")
    return lambda problem: write("c.yaml", f"graph: {{file: edges.txt, component: largest}}\nproblem: {problem}\n")


def solution(path):
    return netopt.run(path, {"stop.steps": 3000}).x


def test_a_table_goes_by_node_name_and_may_hold_left_out_nodes(config, write):
    write("t.csv", "node,a,b,c,d\n60,1,0,6,0\n1,1,0,0,0\n10,1,0,1,0\n20,1,0,2,0\n")
    assert solution(config("{kind: xiao_boyd, file: t.csv, total: 3}")) == pytest.approx([-1, 0, 4])


def test_blocks_weights_and_a_start_from_tables(config, write):
    write("t.csv", "node,a,c1,c2,weight\n10,1,1,0,1\n20,1,2,0,-1\n60,1,4,3,1\n")
    write("start.csv", "node,x1,x2\n60,0,1\n20,1,1\n10,1,0\n")
    path = config("{kind: quadratic, file: t.csv, start: start.csv}")
    assert solution(path).ravel() == pytest.approx([0, -1, 3, 1, 3, 2])
    assert netopt.run(path, {"stop.steps": 0}).x.tolist() == [[1, 0], [1, 1], [0, 1]]
    write("w.csv", "node,weight\n10,1\n20,1\n60,0\n")
    assert solution(config("{kind: quadratic, a: 1, c: [1, 2, 4], weights: w.csv}")) == pytest.approx([-0.5, 0.5, 4])


def test_a_config_draws_the_instances_that_python_draws():
    for problem, cost in [
        ({"kind": "xiao_boyd"}, netopt.XiaoBoyd.random(9, seed=4)),
        ({"kind": "quadratic", "dimension": 2}, netopt.Quadratic.random(9, 2, seed=4)),
    ]:
        config = {"seed": 1, "graph": {"kind": "ring", "nodes": 9}, "problem": {**problem, "seed": 4}}
        assert (netopt.run(config).x == netopt.solve(nx.cycle_graph(9), cost, seed=1).x).all()


def test_a_python_cost_stops_on_the_spread_of_prices(config, write):
    write("costs.py", COSTS)
    path = config("{kind: python, file: costs.py, parameters: {Stiffness: 4}}")
    result = netopt.run(path)
    assert (result.status, result.optimum, result.gap) == ("converged", None, None)
    assert result.x == pytest.approx([-20, -10, 30], abs=1e-4)
    prices = 4 * (result.x - [10, 20, 60])
    assert result.summary["certificate"] == pytest.approx((prices.max() - prices.min()) / 200)
    assert netopt.check(path)["notes"][1:] == []


def test_a_python_cost_may_know_its_optimum(config, write):
    write("costs.py", COSTS + "    optimum = 1350\n")
    result = netopt.run(config("{kind: python, file: costs.py, class: Springs}"))
    assert result.status == "converged"
    assert 0 <= result.gap <= 1e-6


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("self.k * (x - self.rest[nodes])", "x - self.rest[nodes] + 1e-12 * x.sum()", "alone than in a batch"),
        ("self.k / 2 *", "self.k *", "does not match its value"),
        ("return self.k\n", "return self.k / 3\n", "curves more than its Lipschitz constant"),
        ("return self.k\n", "return 1\n    k = property(lambda _: -1, lambda *_: None)\n", "not convex"),
    ],
)
def test_check_finds_faults_in_a_python_cost(config, write, old, new, warning):
    write("costs.py", COSTS.replace(old, new))
    (note,) = netopt.check(config("{kind: python, file: costs.py}"), {"problem.total": 9000})["notes"][1:]
    assert warning in note


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("import numpy as np", "import numpy as", "costs.py, line 2: SyntaxError"),
        ("np.array", "np.arary", "costs.py, line 6: AttributeError"),
        ("names, Stiffness", "Stiffness, names, more", "costs.py.*list of the nodes' names|SyntaxError"),
        ("def lipschitz", "def bound", r"no method lipschitz\(nodes\)"),
        ("return self.k\n", "return 0\n", "Node 10 has the Lipschitz constant 0"),
        ("return self.k * (x - self.rest[nodes])", "return x[:, None]", r"gradient returned the shape \(3, 1\)"),
        ("return self.k * (x - self.rest[nodes])", "pass", "gradient returned None"),
        ("** 2", "** 2 * np.nan", "Node 10 has the cost at the start nan"),
        ("class Springs:", "class Springs:\n    optimum = 1e9", "the start already costs less"),
        ("import numpy as np", "import numpy as np\nclass Other:\n    gradient = 1", "Choose from: Other, Springs"),
    ],
)
def test_a_bad_python_cost_is_refused(config, write, old, new, message):
    write("costs.py", COSTS.replace(old, new))
    with pytest.raises(InputError, match=message):
        netopt.run(config("{kind: python, file: costs.py}"))


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ("{kind: xiao_boyd, file: t.csv}", "t.csv, line 3: a is -2, so the cost is not strictly convex"),
        ("{kind: xiao_boyd, file: none.csv}", "none.csv does not exist"),
        ("{kind: xiao_boyd, file: t.csv, a: 1}", "problem.a and problem.file both"),
        ("{kind: xiao_boyd, a: [1, 2]}", "problem.a has 2 entries"),
        ("{kind: quadratic, a: 0}", r"problem.a\[0\] is 0"),
        ("{kind: quadratic, weights: [1, 2]}", "problem.weights has the shape"),
        ("{kind: quadratic, dimension: 3, c: [[1, 2], [1, 2], [1, 2]], a: [1, 1, 1]}", "problem.dimension is 3"),
    ],
)
def test_bad_costs_are_refused(config, write, problem, message):
    write("t.csv", "node,a,b,c,d\n60,1,0,6,0\n10,-2,0,1,0\n20,1,0,2,0\n")
    with pytest.raises(InputError, match=message):
        netopt.check(config(problem))
