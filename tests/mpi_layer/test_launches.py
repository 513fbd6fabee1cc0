"""Whole runs under a launcher."""

import json
import os
import signal
import sys
import time
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from oracles import PlainXiaoBoyd, paths_in, serial_rcd
from processes import NETOPT, TIMEOUT, finished, netopt, rows_of, run_into, started

pytestmark = pytest.mark.launches

RING = "graph: {kind: ring, nodes: 12}\nproblem: {kind: xiao_boyd}\n"


def without_seconds(folder):
    return [{**row, "seconds": 0} for row in rows_of(folder / "trace.csv")]


GRAPHS = {
    "complete": ("{kind: complete, nodes: 50}", nx.complete_graph(50), 7),
    "sparse": ("{kind: karate_club}", nx.karate_club_graph(), 4),
    "more ranks than nodes": ("{kind: ring, nodes: 5}", nx.cycle_graph(5), 3),
}
EACH = "import netopt, sys\nfor name in sys.argv[2:]: netopt.run(f'{name}.yaml', out=f'{name}/{sys.argv[1]}')"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name, (settings, _, tau) in GRAPHS.items():
        text = f"graph: {settings}\nproblem: {{kind: xiao_boyd}}\nmethod: {{tau: {tau}}}\nstop: {{steps: 400}}\n"
        (folder / f"{name}.yaml").write_text(text + "record: {messages: true}\nseed: 7")
    for ranks in (1, 2, 3, 7):
        done = finished([sys.executable, "-c", EACH, ranks, *GRAPHS], ranks=ranks, cwd=folder)
        assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.parametrize("name", GRAPHS)
def test_1_2_3_and_7_ranks_write_the_same_bytes_as_the_serial_loop(runs, name):
    _, graph, tau = GRAPHS[name]
    folder = runs / name
    for ranks in (1, 2, 3, 7):
        summary = json.loads((folder / str(ranks) / "summary.json").read_text())
        assert summary["ranks"] == ranks and summary["edge_messages"] == 400 * 2 * (tau - 1)
        for file in ("solution.csv", "messages.csv"):
            assert (folder / str(ranks) / file).read_bytes() == (folder / "1" / file).read_bytes()
        assert without_seconds(folder / str(ranks)) == without_seconds(folder / "1")

    log = [[int(cell) for cell in row.values()] for row in rows_of(folder / "7/messages.csv")]
    assert Counter(step for step, _, _ in log) == dict.fromkeys(range(400), 2 * (tau - 1))
    assert all(graph.has_edge(source, target) for _, source, target in log)
    expected = serial_rcd(PlainXiaoBoyd.drawn(len(graph), 7), paths_in(log), np.zeros(len(graph)))
    assert [float(row["x"]) for row in rows_of(folder / "7/solution.csv")] == pytest.approx(expected, abs=1e-11)


@pytest.mark.each_library
def test_n_starts_ranks_and_passes_everything_on(write, tmp_path):
    config = write("my config.yaml", RING)
    done = netopt("run", config.name, "-n", 3, "--set", "stop={steps: 50}", "--set", "method.tau=3", cwd=tmp_path)
    summary = json.loads((tmp_path / "runs/my config/summary.json").read_text())
    assert (done.returncode, summary["ranks"], summary["edge_messages"]) == (0, 3, 200)
    assert done.stdout.count("Used up the budget") == 1 and "@" not in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "method.tau=99"], "method.tau is 99"),
        (["--set", "sead=1"], "Did you mean seed?"),
        (["--verbose"], "--verbose"),
        (["-n", "2"], "a launcher has started them already"),
    ],
)
def test_bad_input_is_told_once_and_writes_nothing(write, tmp_path, arguments, message):
    done = netopt("run", write("c.yaml", RING), "--out", tmp_path / "out", *arguments, ranks=3)
    assert (done.returncode, done.stderr.count(message), done.stderr.count("netopt: ")) == (2, 1, 1)
    assert "Traceback" not in done.stderr and not (tmp_path / "out").exists()


FAILING = """
class Failing:
    calls = 0
    def __init__(self, names): pass
    def value(self, nodes, x): return (x - nodes) ** 2 / 2
    def lipschitz(self, nodes): return 1
    def gradient(self, nodes, x):
        self.calls += 11 in nodes
        if self.calls == 50:
            raise ZeroDivisionError("node 11 gave up")
        return x - nodes
"""


@pytest.mark.parametrize("way", ["mpiexec", "-n", "script"])
@pytest.mark.each_library
def test_an_exception_on_one_rank_ends_all(write, tmp_path, way):
    write("costs.py", FAILING)
    config = write("c.yaml", RING.replace("xiao_boyd", "python, file: costs.py") + "stop: {steps: 1e15}")
    if way == "script":
        done = finished([sys.executable, "-c", f"import netopt; netopt.run({str(config)!r})"], ranks=3)
    elif way == "-n":
        done = netopt("run", config, "-n", 3, cwd=tmp_path)
    else:
        done = netopt("run", config, ranks=3, cwd=tmp_path)
    assert done.returncode not in (0, 2)
    assert "ZeroDivisionError: node 11 gave up" in done.stderr and "costs.py" in done.stderr


@pytest.mark.parametrize(
    ("ranks", "arguments", "number"),
    [(None, [], signal.SIGINT), (None, ["-n", 2], signal.SIGTERM), (2, [], signal.SIGUSR1)],
)
@pytest.mark.each_library
def test_a_signal_stops_the_run_and_keeps_its_results(write, tmp_path, ranks, arguments, number):
    config = write("c.yaml", RING + "stop: {steps: 1e15}\nrecord: {every: 1000}")
    out = tmp_path / "out"
    with started([*NETOPT, "run", config, "--out", out, *arguments], ranks=ranks) as process:
        deadline = time.monotonic() + TIMEOUT
        while not ((out / "trace.csv").exists() and len(rows_of(out / "trace.csv")) > 2):
            assert time.monotonic() < deadline and process.poll() is None
            time.sleep(0.05)
        os.kill(process.pid, number)
        process.communicate(timeout=TIMEOUT)
    summary = json.loads((out / "summary.json").read_text())
    assert process.returncode == 130 and summary["status"] == "interrupted"
    assert int(rows_of(out / "trace.csv")[-1]["step"]) == summary["steps"] and len(rows_of(out / "solution.csv")) == 12


def test_a_launcher_of_another_mpi_is_noticed(write, tmp_path):
    done = netopt("run", write("c.yaml", RING), env={"SLURM_STEP_NUM_TASKS": "3"}, cwd=tmp_path)
    assert done.returncode == 2 and "started 3 processes" in done.stderr and not (tmp_path / "runs").exists()


def test_one_rank_needs_no_mpi_library_and_more_say_what_to_install(write, tmp_path):
    config = write("c.yaml", RING)
    env = {"MPI4PY_LIBMPI": str(tmp_path / "libmissing.so")}
    assert run_into(tmp_path / "out", config, env=env)["mpi_version"] is None
    done = netopt("run", config, "-n", 2, env=env, cwd=tmp_path)
    assert done.returncode == 2 and "pip install mpich" in done.stderr


def test_importing_and_solving_alone_start_no_mpi(write):
    script = f"import sys, netopt; netopt.run({str(write('c.yaml', RING))!r}); print('mpi4py' in sys.modules)"
    assert finished([sys.executable, "-c", script]).stdout == "False\n"


def test_ranks_get_one_blas_thread_unless_the_user_chose(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    command = [sys.executable, "-c", "import os, netopt; os.write(1, os.environ['OMP_NUM_THREADS'].encode())"]
    assert finished(command, ranks=2).stdout == "11"
    assert finished(command, ranks=2, env={"OMP_NUM_THREADS": "3"}).stdout == "33"
