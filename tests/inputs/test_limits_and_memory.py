"""What is too large is refused by its size, and what fits is not."""

import gzip
import os
import threading
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from cases import case_text

import netopt
from netopt import InputError
from netopt.config import strict_yaml
from netopt.config.experiment import load
from netopt.inputs import files, memory
from netopt.inputs.matpower import read_case
from netopt.inputs.tables import read_table
from netopt.inputs.text import read_text
from netopt.network.readers import read_records
from netopt.problems.datasets import read_dataset

GIB = 2**30


@pytest.fixture
def allow(monkeypatch):
    return lambda size: monkeypatch.setenv("NETOPT_MEMORY", str(size))


def peak_of(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("size", ["1.5G", "1536 MiB", "1.5gb", "1610612736"])
def test_the_refusal_states_both_sizes(allow, size):
    allow(size)
    memory.require_memory(1.5 * GIB, "It", "Shrink it.")
    with pytest.raises(InputError) as refusal:
        memory.require_memory(2048 * GIB, "It", "Shrink it.")
    assert str(refusal.value) == "It needs at least 2 TiB of memory, and NETOPT_MEMORY allows 1.5 GiB. Shrink it."


def test_the_override_may_lift_the_limit_and_must_be_a_size(allow):
    allow("inf")
    assert memory.available_memory()[0] == float("inf")
    allow("lots")
    with pytest.raises(InputError, match="NETOPT_MEMORY is 'lots'"):
        memory.available_memory()


@pytest.mark.parametrize(
    ("group", "files", "swap", "expected"),
    [
        ("0::/", {}, 0, 16),
        ("0::/", {"memory.max": "max"}, 2, 18),
        ("0::/", {"memory.max": 2 * GIB, "memory.swap.max": GIB}, 4, 3),
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": 4 * GIB, "slurm/job_7/step_0/memory.max": "max"}, 0, 4),
        ("4:memory:/docker/ab\n1:cpu:/", {"memory/memory.limit_in_bytes": 5 * GIB}, 0, 5),
        ("4:memory:/a", {"memory/a/memory.limit_in_bytes": GIB, "memory/a/memory.memsw.limit_in_bytes": 2 * GIB}, 8, 2),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 2**63 - 4096}, 0, 16),
    ],
)
def test_the_limits_of_docker_and_slurm_count(write, tmp_path, monkeypatch, group, files, swap, expected):
    monkeypatch.setattr(memory.resource, "getrlimit", lambda _: (memory.resource.RLIM_INFINITY,) * 2)
    write("proc/meminfo", f"MemTotal:  {16 * 2**20} kB\nMemFree:  1 kB\nSwapTotal:  {swap * 2**20} kB\n")
    write("proc/self/cgroup", group + "\n")
    for name, limit in files.items():
        write(f"sys/fs/cgroup/{name}", f"{limit}\n")
    assert memory.machine_memory(tmp_path)[0] == expected * GIB


def test_a_host_answers_for_its_share_of_the_ranks(allow, monkeypatch):
    problem = load({"graph": {"kind": "petersen"}, "problem": {"kind": "xiao_boyd"}}).problem
    allow("1G")
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "8")
    monkeypatch.setenv("OMPI_COMM_WORLD_LOCAL_SIZE", "2")
    problem.require_enough_memory(2 * 10**7)
    monkeypatch.setenv("OMPI_COMM_WORLD_LOCAL_SIZE", "8")
    with pytest.raises(InputError, match="20,000,000 nodes needs at least"):
        problem.require_enough_memory(2 * 10**7)


RING = {"kind": "ring", "nodes": 1000}


@pytest.mark.parametrize(
    ("graph", "problem", "message"),
    [
        ({"kind": "ring", "nodes": 2e8}, {"kind": "xiao_boyd"}, "200,000,000 nodes needs at least"),
        ({"kind": "grid", "rows": 1e4, "columns": 1e4}, {"kind": "ridge"}, "100,000,000 nodes needs at least"),
        ({"kind": "barbell", "clique": 4000}, {"kind": "xiao_boyd"}, "16,000,000 edges, needs at least"),
        ({"kind": "hypercube", "dimension": 20}, {"kind": "xiao_boyd"}, "10,485,760 edges, needs at least"),
        (RING, {"kind": "quadratic", "dimension": 1e6}, "1,000,000 coordinates each needs at least"),
        (RING, {"kind": "consensus", "dimension": 1e6}, "1,000,000 coordinates each needs at least"),
        (RING, {"kind": "projection", "dimension": 1e6}, "1,000,000 coordinates each needs at least"),
        (RING, {"kind": "quadratic", "dimension": 1e7}, "10,000,000 coordinates .* limit is 2,000,000,000"),
        (RING, {"kind": "svm", "rows": 1e6, "features": 400}, "1,000,000 rows and 400 features needs at least"),
        (RING, {"kind": "resource_penalty", "resources": 4e5}, "400,000 resources on 1,000 nodes needs at least"),
        (RING, {"kind": "resource_penalty", "resources": 1e6}, "1,000,000,000 entries, and the limit is"),
    ],
)
def test_a_run_that_cannot_fit_is_refused_before_it_allocates(allow, graph, problem, message):
    def refused():
        with pytest.raises(InputError, match=message):
            load({"graph": graph, "problem": problem}).build()

    allow("1G")
    refused()  # it may import
    assert peak_of(refused) < 2**20


def test_the_message_of_a_step_with_limits_must_fit(allow):
    problem = netopt.Allocation(netopt.Quadratic(1, np.ones((100, 50))), lower=-1)
    allow(8 * (2 * 100 + 67) * 50)  # the members' x and gradients and the exact sums, but no message with limits
    with pytest.raises(InputError, match=r"A step of 100 members needs at least .* Lower method.tau"):
        netopt.solve(nx.complete_graph(100), problem, netopt.RCD(tau=100))


def fits_its_peak_and_not_a_part(allow, action, part):
    action()
    peak = peak_of(action)
    allow(peak)
    action()
    allow(peak // part)
    with pytest.raises(InputError, match="needs at least") as refusal:
        action()
    return str(refusal.value)


@pytest.mark.parametrize(
    "graph",
    [
        {"kind": "ring", "nodes": 2 * 10**6},  # large, so that the piece being built hardly counts
        {"kind": "star", "nodes": 10**5},
        {"kind": "grid", "rows": 1000, "columns": 1000},
        {"kind": "lollipop", "clique": 80},
        {"kind": "random_geometric", "nodes": 100, "radius": 0.6},
    ],
)
def test_a_graphs_estimate_lies_between_half_its_peak_and_all(allow, graph):
    source = load({"graph": graph, "problem": {"kind": "xiao_boyd"}}).graph
    assert "graph" in fits_its_peak_and_not_a_part(allow, source.build, 2)


@pytest.mark.parametrize("cost", [netopt.XiaoBoyd, netopt.Quadratic])
@pytest.mark.parametrize(
    ("nodes", "message"), [(10**13, "needs at least"), (-1, "whole number"), (2.5, "whole number")]
)
def test_random_costs_are_refused_before_they_are_drawn(cost, nodes, message):
    with pytest.raises(InputError, match=message):
        cost.random(nodes)


@pytest.mark.parametrize(
    ("nodes", "problem"),
    [
        (50_000, {"kind": "xiao_boyd"}),
        (50_000, {"kind": "quadratic", "a": 1, "c": 1}),
        (200, {"kind": "quadratic", "a": 1, "c": 1, "dimension": 500}),
        (200, {"kind": "consensus", "dimension": 500}),
    ],
)
def test_so_does_a_problems(allow, nodes, problem):
    config = {"graph": {"kind": "complete", "nodes": nodes}, "problem": problem}
    assert f"{nodes:,} nodes" in fits_its_peak_and_not_a_part(allow, lambda: netopt.check(config), 2)


def each(template, count=2000):
    return "".join(template.format(i=i, j=i % count + 1) for i in range(1, count + 1))


FILES = {
    "g.txt": (read_records, each("{i} {j}\n")),
    "g.csv": (read_records, "source,target\n" + each("{i},{j}\n")),
    "g.net": (read_records, "*Vertices 2000\n*Edges\n" + each("{i} {j}\n")),
    "g.mtx": (read_records, "%%MatrixMarket matrix coordinate pattern general\n2000 2000 2000\n" + each("{i} {j}\n")),
    "g.gml": (read_records, "graph [" + each("node [ id {i} ] edge [ source {i} target {j} ]\n", 800) + "]"),
    "g.xml": (read_records, "<graphml>" + each('<node id="{i}"/><edge source="{i}" target="{j}"/>') + "</graphml>"),
    "t.csv": (lambda path: read_table(path, ["node"]), "node,a\n" + each("{i},1\n")),
    "d.svm": (lambda path: read_dataset(path, None, False), each("1" + each(" {i}:1", 50) + "\n", 500)),
    "d.csv": (lambda path: read_dataset(path, None, False), each("0.5," * 50 + "{i}\n", 2000)),
    "c.m": (read_case, case_text([(1, 0, 10)] * 1000, ["2 0 0 2 2 0"] * 1000, 1)),
}


@pytest.mark.parametrize("name", [*FILES, "g.txt.gz"])
def test_a_file_is_read_within_its_peak_and_refused_by_its_size(write, allow, name):
    read, text = FILES[name.removesuffix(".gz")]
    path = write(name, gzip.compress(text.encode()) if name.endswith(".gz") else text)
    read(path)
    allow(peak_of(lambda: read(path)))
    read(path)
    allow(len(text) // 5)
    with pytest.raises(InputError, match=f"{name}, of .* KiB or more, needs at least"):
        read(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Vertices 150000000\n*Edges\n1 2\n", "line 1: a graph of 150,000,000 nodes needs at least"),
        ("%%MatrixMarket matrix coordinate pattern general\n9 9 3000000000\n", "line 2: 3,000,000,000 edges are more"),
    ],
)
def test_the_sizes_that_a_graph_file_declares(write, allow, text, message):
    allow("1G")
    with pytest.raises(InputError, match=message):
        read_records(write("g", text))


@pytest.mark.parametrize(
    ("index", "message"), [(10**8, "100,000,000 features, needs at least"), (10**9, "line 2: the index 1,000,000,000")]
)
def test_a_huge_index_of_a_feature(write, allow, index, message):
    allow("1G")
    with pytest.raises(InputError, match=message):
        read_dataset(write("d", f"1 1:1\n1 {index}:1\n"), None, labelled=False)


def test_a_header_far_wider_than_its_rows(write):
    with pytest.raises(InputError, match="4,001 columns, and its 5,000 rows only 5,000 cells"):
        read_table(write("t.csv", "node" + each(",c{i}", 4000) + "\n" + each("{i}\n", 5000)), ["node"])


@pytest.mark.parametrize("read", [read_text, lambda path: read_dataset(path, None, False)])
def test_a_gzip_file_may_not_expand_without_end(write, read):
    with pytest.raises(InputError, match=r"unpacks to more than 128 MiB from .* KiB, and the limit is 500-fold"):
        read(write("g.gz", gzip.compress(b"\n" * 2**20) * 140))


def test_a_small_file_may_expand_as_it_likes(write):
    assert read_text(write("g.gz", gzip.compress(b"\n" * 2**20))) == "\n" * 2**20


def test_the_limit_on_any_file(write, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 1024)
    with pytest.raises(InputError, match="g.txt holds 2 KiB, and the limit is 1 KiB"):
        read_records(write("g.txt", "1 2\n" * 512))


def test_a_pipe_is_read_once(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_text, args=["1 2\n"], daemon=True).start()
    assert read_records(pipe).names == [1, 2]


def test_a_config_of_too_many_bytes(write):
    path = write("c.yaml", "seed: 1\n")
    os.truncate(path, 2**27)
    with pytest.raises(InputError, match="holds 128 MiB, and a config may hold 64 MiB"):
        load(path)


LAUGHS = "a0: &a0 [1,1,1,1,1,1,1,1,1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(9))
YAML = {
    "line 1: there are about 2,000,001 values": "a: [" + "1," * 2_000_001 + "]",
    "line 7: with aliases written out, 2,.* values end here": LAUGHS,
    "line 2: with aliases written out": f"a: &a {'x' * 64_000}\nb: [{'*a,' * 2001}]",
    "line 31: values are nested over 30": "".join(" " * k + "a:\n" for k in range(40)),
    "line 2: values are nested over 30": f"a: &a {'[' * 20}{']' * 20}\nb: {'[' * 20}*a{']' * 20}",
    "line 1: a key has 2,000 characters": f"? {'k' * 2000}\n: 1",
}


@pytest.mark.parametrize("message", YAML)
def test_the_limits_on_yaml(write, message):
    with pytest.raises(InputError, match=message):
        load(write("c.yaml", YAML[message]))


def test_yaml_within_the_limits_is_read():
    values = strict_yaml.parse(f"a: &a [1, 2]\nb: [*a, *a]\nc: {'[' * 30}{']' * 30}")[0]
    assert values["b"] == [[1, 2], [1, 2]] and str(values["c"]) == "[" * 30 + "]" * 30
