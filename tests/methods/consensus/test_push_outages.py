"""The push methods under outages, against a serial loop that tracks the mass on each arc."""

import shutil

import consensus_oracles as oracles
import networkx as nx
import numpy as np
import pytest
from processes import ROOT

import netopt
from netopt import Links, Record, Stop

STAR = nx.star_graph(5)
ONE_WAY = nx.cycle_graph(6, nx.DiGraph)
CHORDS = nx.DiGraph([*ONE_WAY.edges, (0, 2), (0, 3), (4, 1), (3, 2)])
GRAPHS = {"star": STAR, "one way": ONE_WAY, "chords": CHORDS}
SCHEDULED = [{"node": 0, "start": 2, "end": 9}, {"link": [0, 1], "start": 12, "end": 30}]
RANDOM = {"link_downtime": 0.3, "node_downtime": 0.1, "outage_epochs": 2}
LINKS = {
    "scheduled": {"outages": SCHEDULED},
    "random": RANDOM,
    "unprotected": {**RANDOM, "protected": False},
    "lossy": {**RANDOM, "loss": 0.3},
    "lossy and unprotected": {**RANDOM, "loss": 0.1, "protected": False},
    "late": {**RANDOM, "outages": SCHEDULED, "loss": 0.2, "delay": 2, "round_seconds": 1},
}
FEATURES = np.random.default_rng(0).standard_normal((24, 3))
TARGETS = FEATURES @ [1, -2, 3] + np.linspace(-2, 2, 24)
RIDGE = netopt.Ridge(FEATURES, TARGETS, lambda_=0.2)
VALUES = np.array([4.0, -1, 0, 7, 2, -3])
WEIGHTS = np.array([1.0, 2, 3, 1, 5, 2])


class SerialPush:
    """A push of rows of mass, whose last column is the weight. It takes each message's fate from the run's log."""

    def __init__(self, log, links, least_weights):
        self.log = log
        self.least_weights = least_weights
        self.protected = links.protected
        self.late = int(links.delay / (links.round_seconds or np.inf))
        self.undelivered = {}  # for each arc, the shares under way, with the rounds in which they left
        self.due = {}  # the round in which a message left, by its arc and its turn to arrive

    def __call__(self, held, now):
        sent = self.log[self.log[:, 0] == now, 1:]
        pushing = held[:, -1] >= self.least_weights
        links_up = np.bincount(sent[:, 0], minlength=len(held))
        shares = held / (1 + links_up * pushing)[:, None]
        held = shares.copy()
        for source, target, lost in sent.tolist():
            under_way = self.undelivered.setdefault((source, target), [])
            if self.protected or not lost:
                under_way.append((now, shares[source] * pushing[source]))
            if not lost:
                self.due[source, target, (now + self.late) % (self.late + 1)] = now
            newest = self.due.get((source, target, now % (self.late + 1)), -1)
            while under_way and under_way[0][0] <= newest:
                held[target] += under_way.pop(0)[1]
        return held


def serial_push_sum(f, push, rounds, step):
    lipschitz = np.array([np.linalg.eigvalsh(f.hessian(node, f.start[0]))[-1] for node in range(f.nodes)])
    u = f.start
    v = np.ones(f.nodes)
    for k in range(rounds):
        lengths = np.minimum(oracles.falling(step, k), 2 * v / lipschitz)
        held = push(np.c_[u - lengths[:, None] * f.gradients(u / v[:, None]), v], k)
        u = held[:, :-1]
        v = held[:, -1]
    return u / v[:, None]


def serial_push_diging(f, push, rounds, step):
    u = f.start
    y = f.gradients(f.start)
    v = np.ones((f.nodes, 1))
    for k in range(rounds):
        before = f.gradients(u / v)
        u, y, v = np.split(push(np.c_[u - step * np.minimum(1, v) * y, y, v], k), [3, 6], axis=1)
        y = y + f.gradients(u / v) - before
    return u / v


@pytest.mark.parametrize("links", LINKS)
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize(
    ("method", "serial", "accuracy"),
    [
        (netopt.PushSum(step=1, decay=0.75), serial_push_sum, 1e-5),  # the run rounds each L_i up
        (netopt.PushDIGing(step=0.05), serial_push_diging, 1e-10),
    ],
    ids=["push_sum", "push_diging"],
)
def test_each_copy_is_that_of_the_serial_loop(tmp_path, method, serial, accuracy, graph, links):
    links = Links(**LINKS[links])
    options = {"stop": Stop(steps=40), "record": Record(every=40, messages=True, replay=0), "out": tmp_path}
    result = netopt.solve(GRAPHS[graph], RIDGE, method, links=links, **options)
    f = oracles.Learning("ridge", FEATURES, TARGETS, 0.2, 6)
    expected = serial(f, SerialPush(result.messages, links, 0.25), 40, method.step)
    with np.load(tmp_path / "checkpoint.npz") as saved:
        assert saved["x"] == pytest.approx(expected, abs=accuracy)


@pytest.mark.parametrize("links", LINKS)
@pytest.mark.parametrize("graph", GRAPHS)
def test_each_average_is_that_of_the_serial_loop(graph, links):
    links = Links(**LINKS[links])
    problem = netopt.Consensus(VALUES, weights=WEIGHTS)
    options = {"stop": Stop(steps=35), "record": Record(messages=True)}
    result = netopt.solve(GRAPHS[graph], problem, netopt.PushSum(), links=links, **options)
    push = SerialPush(result.messages, links, 1e-4 * WEIGHTS)
    held = np.c_[WEIGHTS * VALUES, WEIGHTS]
    for k in range(35):
        held = push(held, k)
    assert result.x == pytest.approx(held[:, 0] / held[:, 1], abs=1e-8)


LONG = {"outages": [{"link": [0, 1], "end": 300}, {"node": 3, "start": 200, "end": 500}]}
SAFE = {"long": LONG} | {name: LINKS[name] for name in ("scheduled", "random", "unprotected")}


@pytest.mark.parametrize("links", SAFE)
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize(
    ("method", "accuracy"), [(netopt.PushSum(), 0.03), (netopt.PushDIGing(), 1e-8)], ids=["push_sum", "push_diging"]
)
def test_they_reach_the_optimum_without_an_excursion(method, accuracy, graph, links):
    options = {"stop": Stop(steps=10_000), "record": Record(every=20)}
    result = netopt.solve(GRAPHS[graph], RIDGE, method, links=Links(**SAFE[links]), **options)
    best = np.linalg.solve(FEATURES.T @ FEATURES / 24 + 0.2 * np.eye(3), FEATURES.T @ TARGETS / 24)
    assert result.x == pytest.approx(best, abs=accuracy)
    assert result.feasibility < 3 * accuracy
    assert result.trace["feasibility"].max() < 20


@pytest.mark.parametrize("links", [LONG, LINKS["lossy"], LINKS["late"]], ids=["long", "lossy", "late"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_the_average_is_found_and_no_estimate_leaves_the_range_of_the_values(graph, links):
    problem = netopt.Consensus(VALUES, weights=WEIGHTS)
    result = netopt.solve(GRAPHS[graph], problem, netopt.PushSum(), links=Links(**links), stop=Stop(steps=3000))
    assert result.x == pytest.approx([np.average(VALUES, weights=WEIGHTS)] * 6, abs=1e-8)
    assert result.trace["feasibility"].max() <= np.ptp(VALUES) + 1e-8


def test_a_checkpoint_from_before_the_split_resumes_with_the_mass_that_was_under_way(tmp_path):
    """It was taken during the outage, when the hub had pushed most of its mass onto links that were down."""
    folder = shutil.copytree(ROOT / "tests/methods/consensus/push_outage", tmp_path / "old")
    start = netopt.run(folder / "config.yaml", {"links": None, "stop": {"gap": 1e-12}})
    result = netopt.resume(folder, {"stop": {"steps": 300}})
    assert result.x == pytest.approx(start.x, abs=1e-9)
    assert result.summary["gradients"] is None
