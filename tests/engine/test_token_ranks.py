"""Token methods on 1, 2 and 5 ranks. One launch runs all cases on communicators of each size."""

import json
import sys

import pytest
from processes import finished

pytestmark = pytest.mark.launches

RING = {"kind": "ring", "nodes": 9}
GRID = {"kind": "grid", "rows": 4, "columns": 6}
LONG_TOKEN = {"kind": "ridge", "rows": 30, "features": 100_000, "density": 0.05}
CASES = {
    "mc_dca": (GRID, {"kind": "svm", "split": "label"}, {"kind": "mc_dca"}),
    "tokens that meet": (RING, {"kind": "logistic"}, {"tokens": 4, "chain": "lazy"}),
    "tokens on a tree": (GRID, {"kind": "elastic_net"}, {"tokens": 7, "merge_every": 3}),
    "empirical": (GRID, {"kind": "ridge", "weights": "stationary"}, {"kind": "empirical_mc_dca", "tokens": 2}),
    "sdca": (RING, {"kind": "ridge", "weights": "stationary"}, {"kind": "sdca", "chain": "skewed", "samples": 500}),
    "mc_bcd": (RING, {"kind": "ridge"}, {"kind": "mc_bcd", "noise": 0.1, "inertia": 0.2, "edge_sets": 2}),
    "mc_bcd tokens": (GRID, {"kind": "lasso", "penalty": "scad", "split": "random"}, {"tokens": 3}),
    "resources": ({"kind": "complete", "nodes": 3}, {"kind": "resource_penalty"}, {}),
    "random_bcd": (GRID, {"kind": "lasso"}, {"kind": "random_bcd", "alpha": 1}),
    "greedy": (GRID, {"kind": "logistic", "features": 50}, {"kind": "greedy_cd"}),
    "greedy, idle ranks": ({"kind": "path", "nodes": 3}, {"kind": "ridge"}, {"kind": "greedy_cd"}),
    "accelerated": (RING, {"kind": "lasso"}, {"kind": "accelerated_bcd", "restart": 40}),
    "long tokens that cross": (RING, LONG_TOKEN, {"tokens": 2}),
}
SCRIPT = """
import hashlib, json, sys
import netopt
from mpi4py import MPI
from netopt.mpi.world import World

world = MPI.COMM_WORLD
report = {}
for size in (1, 2, 5):
    comm = world.Split(0 if world.rank < size else MPI.UNDEFINED)
    cases = json.loads(sys.argv[1]) if comm else {}
    for name, (graph, problem, method) in cases.items():
        config = {"graph": graph, "problem": problem, "method": method, "stop": {"steps": 301}}
        result = netopt.run(config, {"record": {"every": 1.5, "messages": True}}, comm=comm)
        del result.trace["seconds"]
        arrays = [result.x, result.messages, *result.trace.values(), *result.bounds.values()]
        digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
        report.setdefault(name, []).append({"digest": digest, "log": result.messages[:, 1:].tolist(), **result.summary})
    World(world).barrier()  # a barrier that sleeps
if world.rank == 0:
    json.dump(report, open(sys.argv[2], "w"))
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("ranks") / "report.json"
    done = finished([sys.executable, "-c", SCRIPT, json.dumps(CASES), path], ranks=5)
    assert done.returncode == 0, done.stderr
    return json.loads(path.read_text())


@pytest.mark.parametrize("name", CASES)
def test_1_2_and_5_ranks_give_the_same_bytes(report, name):
    one, two, five = report[name]
    assert [run["ranks"] for run in (one, two, five)] == [1, 2, 5]
    assert one["digest"] == two["digest"] == five["digest"]
    assert one["hops"] == five["hops"] > 0
    assert one["mpi_messages"] == 0 < two["mpi_messages"]
    assert len(five["log"]) == five["edge_messages"]


@pytest.mark.parametrize("name", [name for name, (graph, _, _) in CASES.items() if graph is RING])
def test_each_message_between_ranks_is_one_mpi_message_along_an_edge(report, name):
    five = report[name][2]
    assert all((source - target) % 9 in (1, 8) for source, target in five["log"])
    assert five["mpi_messages"] == sum(source // 2 != target // 2 for source, target in five["log"])
