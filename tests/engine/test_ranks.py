"""Tests that pytest-mpi runs on several ranks at once."""

import networkx as nx
import numpy as np
import pytest
from oracles import PlainXiaoBoyd, random_blocks

import netopt
from netopt import RCD, Allocation, InputError, Quadratic, Record, Stop, XiaoBoyd

pytestmark = pytest.mark.mpi(min_size=3)


@pytest.fixture
def mpi():
    from mpi4py import MPI

    return MPI


GRAPHS = {
    "complete": nx.complete_graph(60),
    "grid": nx.grid_2d_graph(6, 10),
    "hubs": nx.barabasi_albert_graph(60, 2, seed=0),
}
PROBLEMS = {
    "scalar": XiaoBoyd.random(60),
    "blocks": Allocation(Quadratic(*random_blocks(60, 3)), weights=np.linspace(-1, 2, 60), total=[1, 2, 3]),
    "own": PlainXiaoBoyd.drawn(60, 1),
}


def assert_same(together, alone):
    assert together.x.tobytes() == alone.x.tobytes()
    for column in set(alone.trace) - {"seconds"}:
        assert together.trace[column].tobytes() == alone.trace[column].tobytes(), column
    assert np.array_equal(together.messages, alone.messages)
    assert (together.optimum, together.status) == (alone.optimum, alone.status)


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize(("problem", "tau"), [("scalar", 2), ("scalar", 7), ("scalar", 10), ("blocks", 3), ("own", 4)])
@pytest.mark.parametrize(("partition", "probabilities"), [("auto", "walk"), ("blocks", "lipschitz")])
def test_all_ranks_give_the_bytes_of_one(mpi, graph, problem, tau, partition, probabilities):
    arguments = GRAPHS[graph], PROBLEMS[problem], RCD(tau=tau, probabilities=probabilities)
    options = {"stop": Stop(steps=700), "record": Record(every=2.5, messages=True), "partition": partition}
    together = netopt.solve(*arguments, **options)
    alone = netopt.solve(*arguments, **options, comm=mpi.COMM_SELF)
    assert_same(together, alone)
    assert (together.rank, together.summary["ranks"]) == (mpi.COMM_WORLD.rank, mpi.COMM_WORLD.size)
    assert together.summary["mpi_messages"] > 0 == alone.summary["mpi_messages"]


@pytest.mark.parametrize("graph", [{"kind": "complete", "nodes": 900}, {"kind": "grid", "rows": 30, "columns": 30}])
def test_wide_waves_of_pairs_in_lockstep_give_the_bytes_of_one(mpi, graph):
    config = {"graph": graph, "problem": {"kind": "xiao_boyd"}, "method": {"probabilities": "uniform"}}
    config |= {"stop": {"epochs": 5}, "record": {"messages": True}}
    assert_same(netopt.run(config), netopt.run(config, comm=mpi.COMM_SELF))


@pytest.mark.parametrize(("nodes", "dimension", "steps"), [(200_000, None, 300_000), (6, 100_000, 20)])
def test_messages_too_large_for_any_buffer_cross_both_ways(mpi, nodes, dimension, steps):
    config = {
        "graph": {"kind": "complete", "nodes": nodes},
        "problem": {"kind": "quadratic", "dimension": dimension},
        "stop": {"steps": steps},
    }
    assert_same(netopt.run(config), netopt.run(config, comm=mpi.COMM_SELF))


def test_a_rank_is_asked_for_the_costs_of_its_own_nodes_only(mpi):
    asked = set()

    class Recording(PlainXiaoBoyd):
        def __getattribute__(self, name):
            found = super().__getattribute__(name)
            if name not in ("value", "gradient", "lipschitz"):
                return found

            def recording(nodes, *x):
                asked.update(nodes.tolist())
                return found(nodes, *x)

            return recording

    netopt.solve(GRAPHS["grid"], Recording.drawn(60, 0), RCD(tau=4, probabilities="lipschitz"), stop=Stop(epochs=5))
    assert sorted(node for nodes in mpi.COMM_WORLD.allgather(asked) for node in nodes) == list(range(60))


def test_groups_of_ranks_run_side_by_side_and_leave_the_callers_messages_alone(mpi):
    world = mpi.COMM_WORLD
    group = world.Split(world.rank % 2)
    mine = np.zeros(1)
    waiting = group.Irecv(mine, mpi.ANY_SOURCE, mpi.ANY_TAG)
    arguments = (GRAPHS["grid"], PROBLEMS["scalar"])
    options = {"seed": world.rank % 2, "stop": Stop(epochs=20)}
    result = netopt.solve(*arguments, **options, comm=group)
    group.Send(np.full(1, 42.0), group.rank)
    waiting.Wait()
    assert mine[0] == 42
    assert result.summary["ranks"] == group.size
    assert_same(result, netopt.solve(*arguments, **options, comm=mpi.COMM_SELF))


def test_bad_input_on_one_rank_is_raised_on_all():
    cost = PlainXiaoBoyd.drawn(60, 0)
    cost.a[59] = np.nan
    with pytest.raises(InputError, match="Node 59 has the Lipschitz constant nan"):
        netopt.solve(GRAPHS["complete"], cost)


def test_ranks_that_built_different_input_are_refused(mpi):
    rank = mpi.COMM_WORLD.rank
    with pytest.raises(InputError, match="different graphs"):
        netopt.solve(nx.barabasi_albert_graph(60, 2, seed=rank), PROBLEMS["scalar"])
    with pytest.raises(InputError, match="different graphs"):
        netopt.solve(nx.complete_graph("abc" if rank else "cba"), XiaoBoyd.random(3))
    with pytest.raises(InputError, match="different problems"):
        netopt.solve(GRAPHS["grid"], XiaoBoyd.random(60, seed=rank))
    with pytest.raises(InputError, match="different settings"):
        netopt.solve(GRAPHS["grid"], PROBLEMS["scalar"], seed=rank)


def test_all_ranks_stop_together_on_time_and_on_divergence(mpi):
    result = netopt.solve(GRAPHS["grid"], PROBLEMS["scalar"], stop=Stop(seconds=0.05), record=Record(every=1e9))
    same_steps = netopt.solve(GRAPHS["grid"], PROBLEMS["scalar"], stop=Stop(steps=result.steps), comm=mpi.COMM_SELF)
    assert result.status == "budget"
    assert result.objective == same_steps.objective

    class TooSmallLipschitz(PlainXiaoBoyd):
        def lipschitz(self, nodes):
            return 0.5

    assert netopt.solve(GRAPHS["grid"], TooSmallLipschitz.drawn(60, 0)).status == "diverged"
