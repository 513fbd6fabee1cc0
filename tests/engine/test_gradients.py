"""`gradients` against costs that count their own calls."""

import json
import shutil

import networkx as nx
import numpy as np
import pytest
from oracles import PlainXiaoBoyd
from processes import ROOT, rows_of

import netopt
from netopt import Links, Record, Stop
from netopt.engine.simulation import Simulation
from netopt.results import series

WHEEL = nx.wheel_graph(8)
FAULTY = Links(loss=0.3, link_downtime=0.2)


class CountingCost(PlainXiaoBoyd):
    calls = 0

    def gradient(self, nodes, x):
        type(self).calls += len(nodes)
        return super().gradient(nodes, x)


class CountingFunction:
    calls = 0

    def value(self, x):
        return float(np.cosh(x - np.arange(8) / 8).sum())

    def gradient(self, node, x):
        type(self).calls += 1
        return np.sinh(x[node] - node / 8)

    def lipschitz(self, nodes):
        return np.full(len(nodes), 2.0)


class LocalSteps(netopt.RoundMethod):
    memory = ("first",)

    def start(self, node):
        node.first = node.gradient()

    def send(self, node):
        for _ in range(10):
            node.x = node.x - 0.01 * node.gradient() / node.lipschitz
        node.value()
        return node.x

    def receive(self, node, inbox):
        node.x = node.x + sum(node.neighbours[name] * (x - node.x) for name, x in inbox.items())


class Trade(netopt.PathMethod):
    def offer(self, node):
        return node.gradient() / node.lipschitz, 1 / node.lipschitz

    def move(self, node, total):
        node.x += (total[0] / total[1] - node.gradient()) / node.lipschitz


class TwoSteps(netopt.WalkMethod):
    def visit(self, node, token):
        for _ in range(2):
            token.x -= 0.1 * node.gradient(token.x) / node.largest_lipschitz


@pytest.fixture
def calls_in_steps(monkeypatch):
    """Count the costs' calls in each window of steps. Those of the set-up and the metrics fall between windows."""
    calls = []

    def watched(advance):
        def counting(simulation):
            CountingCost.calls = 0
            CountingFunction.calls = 0
            step = advance(simulation)
            calls.append((step, CountingCost.calls + CountingFunction.calls))
            return step

        return counting

    monkeypatch.setattr(Simulation, "advance", watched(Simulation.advance))
    return calls


ON_COSTS = [
    netopt.RCD(tau=3),
    netopt.ProjectedGradient(),
    netopt.CenterFree(),
    netopt.GradientTracking(),
    netopt.ADMM(),
    netopt.PushDIGing(),
    netopt.Gossip(),
    Trade(),
    TwoSteps(),
]
ON_TOKENS = [netopt.MCBCD(tokens=2), netopt.GreedyCD(), netopt.RandomBCD(), netopt.AcceleratedBCD()]


@pytest.mark.parametrize("links", [None, FAULTY], ids=["perfect", "faulty"])
@pytest.mark.parametrize("method", ON_COSTS + ON_TOKENS, ids=lambda method: type(method).__name__)
def test_each_row_has_the_calls_that_the_steps_made(calls_in_steps, method, links):
    problem = netopt.Smooth(CountingFunction()) if method in ON_TOKENS else CountingCost.drawn(8, 0)
    result = netopt.solve(WHEEL, problem, method, links=links, stop=Stop(steps=24))
    expected = [sum(calls for end, calls in calls_in_steps if end <= step) for step in result.trace["step"]]
    assert result.trace["gradients"].tolist() == expected
    assert list(result.trace)[-1] == "gradients"
    assert result.summary["gradients"] == expected[-1] > 0


@pytest.mark.parametrize(
    ("nodes", "problem", "method", "each_step"),
    [
        (300, netopt.XiaoBoyd.random(300), netopt.RCD(tau=3), 3),  # in lockstep
        (8, netopt.Consensus(np.arange(8)), netopt.PushSum(), 0),
        (8, netopt.Consensus(np.arange(8)), netopt.Gossip(), 0),
        (8, netopt.Ridge(np.eye(8), np.arange(8)), netopt.MCDCA(), 1),
        (8, netopt.Ridge(np.eye(8), np.arange(8)), netopt.GreedyCD(), 9),
    ],
    ids=["lockstep", "push_sum", "gossip", "visit", "vote"],
)
def test_built_in_costs_take_the_worked_number(nodes, problem, method, each_step):
    result = netopt.solve(nx.cycle_graph(nodes), problem, method, stop=Stop(steps=1001))
    assert result.summary["gradients"] == 1001 * each_step


def test_local_steps_count_each_and_a_start_counts_once_across_a_resume(tmp_path):
    options = {"out": tmp_path, "resume": True, "record": Record(replay=0)}
    netopt.solve(WHEEL, netopt.XiaoBoyd.random(8), LocalSteps(), stop=Stop(steps=2), **options)
    result = netopt.solve(WHEEL, netopt.XiaoBoyd.random(8), LocalSteps(), stop=Stop(steps=5), **options)
    assert result.trace["gradients"].tolist() == [8 + 80 * step for step in range(6)]
    assert result.summary["gradients"] == 408


def test_plots_and_tables_use_the_count():
    result = netopt.solve(WHEEL, netopt.XiaoBoyd.random(8), netopt.ADMM())
    counted = result.trace["gradients"]
    row = series.first_row_within(result, 1e-3)
    table = netopt.compare(result, gap=1e-3)
    assert (result.plot(x="gradients").lines[0].get_xdata() == counted).all()
    assert counted[-1] > 5 * 8 * result.steps
    assert table.rows["ADMM"]["gradients"] == counted[row]
    assert f"{counted[row]:,}" in repr(table)


@pytest.mark.parametrize("with_checkpoint", [True, False])
def test_a_run_begun_without_a_count_gets_none(tmp_path, with_checkpoint):
    folder = shutil.copytree(ROOT / "tests/results/stored/rcd", tmp_path / "old")
    before = (folder / "trace.csv").read_bytes()
    old = netopt.load(folder)
    if not with_checkpoint:
        (folder / "checkpoint.npz").unlink()
    for times in (2, 3):
        resumed = netopt.resume(folder, {"stop": {"steps": times * old.steps}})
        for result in (resumed, netopt.load(folder)):
            assert np.isnan(result.trace["gradients"]).all()
            assert len(result.trace["gradients"]) > 5
            estimate = result.trace["step"] * old.summary["step_gradients"]
            assert (series.x_values(result, "gradients") == estimate).all()
        assert json.loads((folder / "summary.json").read_text())["gradients"] is None
        assert (folder / "trace.csv").read_bytes().startswith(before)
        assert list(rows_of(folder / "trace.csv")[-1]) == list(old.trace)
