"""Eight steps at a time must be the serial loop, and must have the bits of one step at a time."""

import networkx as nx
import numpy as np
import pytest
from oracles import PlainXiaoBoyd, paths_in, serial_rcd

import netopt
from netopt import RCD, Allocation, Record, Stop, XiaoBoyd
from netopt.engine.paths import interior, waves


@pytest.fixture
def chosen(monkeypatch):
    """Return a list that gains the object that runs the interior steps of each run."""
    found = []

    def recording(*arguments):
        found.append(interior.interior_for(*arguments))
        return found[-1]

    monkeypatch.setattr(waves, "interior_for", recording)
    return found


@pytest.fixture
def solve(monkeypatch, chosen):
    """Return a `solve` that runs a problem of any size in the given way: `Lockstep` or `Batches`."""

    def solve(way, *arguments, **options):
        monkeypatch.setattr(interior, "_fills_lanes", lambda *_: way is interior.Lockstep)
        result = netopt.solve(*arguments, **options)
        assert isinstance(chosen.pop(), way)
        return result

    return solve


def test_a_ring_runs_in_lockstep_but_not_a_star_whose_steps_all_share_the_hub(chosen):
    for graph in nx.cycle_graph(1000), nx.star_graph(999):
        netopt.solve(graph, XiaoBoyd.random(1000), RCD(tau=2), stop=Stop(steps=10))
    assert [type(way) for way in chosen] == [interior.Lockstep, interior.Batches]


@pytest.mark.parametrize(("nodes", "tau"), [(5, 2), (3000, 2), (3000, 7)])
def test_lockstep_is_the_serial_loop(solve, nodes, tau):
    graph = nx.cycle_graph(nodes + tau)
    options = {"stop": Stop(steps=2001), "record": Record(messages=True)}
    result = solve(interior.Lockstep, graph, XiaoBoyd.random(len(graph)), RCD(tau=tau), **options)
    expected = serial_rcd(PlainXiaoBoyd.drawn(len(graph), 0), paths_in(result.messages), np.zeros(len(graph)))
    assert result.x == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("nodes", [40, 40_000], ids=["narrow waves", "rows that are fetched ahead"])
def test_both_ways_give_the_same_bits_with_weights_of_either_sign_and_of_zero(solve, nodes):
    weights = np.resize([1.0, -2.0, 0.5, 3.0, 0.0, 0.0, 1.5], nodes)  # some pairs have no member in the constraint
    graph = nx.circulant_graph(nodes, [1, 3])
    arguments = graph, Allocation(XiaoBoyd.random(nodes), weights=weights, total=3), RCD(tau=2)
    lockstep, batches = (solve(way, *arguments, stop=Stop(epochs=3)) for way in (interior.Lockstep, interior.Batches))
    assert lockstep.x.tobytes() == batches.x.tobytes()
    assert lockstep.gap < 0.5
