"""Stand-ins for other places: a shell under Slurm, a system without POSIX names, and one without pymetis."""

import json
import os
import shlex
import sys

import networkx as nx
import numpy as np
import pytest
from processes import NETOPT, finished, launcher, netopt, outcome_in, run_into

from netopt.network.graph import Network
from netopt.network.partition import owners

RING = "graph: {kind: ring, nodes: 12}\nproblem: {kind: xiao_boyd}\n"
SLURM_SHELL = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "40123", "SLURM_PROCID": "0"}
SITE_PMI = {"PMI_SIZE": "8", "PMI_RANK": "0"}  # where srun's default is --mpi=pmi2


@pytest.mark.launches
@pytest.mark.each_library
@pytest.mark.parametrize(("arguments", "launched", "ranks"), [([], None, 1), (["-n", 2], None, 2), ([], 3, 3)])
def test_every_way_to_run_works_in_a_slurm_shell(write, tmp_path, arguments, launched, ranks):
    summary = run_into(tmp_path / "out", write("c.yaml", RING), *arguments, ranks=launched, env=SLURM_SHELL)
    assert summary["ranks"] == ranks


def as_slurm_task(command, env, terminal):
    """Run a command from a shell that stands for a task of srun."""
    script = f"export SLURM_TASK_PID=$$; {shlex.join(map(str, command))}; exit $?"
    emulator, keyboard = os.openpty()
    try:
        return finished(["sh", "-c", script], env=env, **({"stdin": keyboard} if terminal else {}))
    finally:
        os.close(emulator)
        os.close(keyboard)


@pytest.mark.launches
@pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")
def test_a_slurm_shell_is_told_from_the_launches_that_inherit_its_variables():
    ask = [sys.executable, "-c", "from netopt.mpi.environment import launched; print(launched())"]
    shell = SLURM_SHELL | SITE_PMI
    assert as_slurm_task(ask, shell, terminal=True).stdout == "False\n"
    assert as_slurm_task(ask, shell, terminal=False).stdout == "True\n"
    mpiexec, permissions = launcher()
    assert as_slurm_task([mpiexec, "-n", 8, *ask], shell | permissions, terminal=True).stdout.count("True") == 8


@pytest.mark.launches
@pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")
def test_a_foreign_launcher_is_refused_in_a_slurm_shell_too(write, tmp_path):
    arguments = ["run", write("c.yaml", RING), "--out", tmp_path / "out"]
    first_task = as_slurm_task([*NETOPT, *arguments], SLURM_SHELL, terminal=False)
    assert first_task.returncode == 2 and "started 8 processes" in first_task.stderr
    assert netopt(*arguments, env=SLURM_SHELL | {"SLURM_PROCID": "5"}).returncode == 2
    other_mpiexec = netopt(*arguments, env=SLURM_SHELL | {"MV2_COMM_WORLD_SIZE": "3"})
    assert other_mpiexec.returncode == 2 and "started 3 processes" in other_mpiexec.stderr
    assert not (tmp_path / "out").exists()


WITHOUT_POSIX = """
import os, pathlib, signal, sys, time
import subprocess, threadpoolctl  # they choose by the platform's name, and so would not notice

sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios", "pymetis"]))
hidden = {
    os: "sysconf getuid geteuid sched_yield sched_getaffinity killpg setsid getpgid statvfs O_DIRECTORY O_NOFOLLOW",
    signal: "SIGUSR1 SIGUSR2 SIGHUP SIGTSTP SIGSTOP SIGCONT SIGKILL SIGPIPE SIGALRM SIGQUIT pthread_sigmask",
    time: "CLOCK_MONOTONIC clock_gettime",
}
for module, names in hidden.items():
    for name in names.split():
        vars(module).pop(name, None)

from netopt.inputs import memory
memory._read = lambda path: ""  # there is no /proc
from netopt.__main__ import main
main()
"""


@pytest.mark.launches
def test_one_rank_runs_without_the_names_that_windows_lacks(write, tmp_path):
    def without_posix(*arguments):
        return finished([sys.executable, "-c", WITHOUT_POSIX, *arguments], cwd=tmp_path)

    config = write("c.yaml", RING + "stop: {steps: 100}")
    for arguments in (
        ["--version"],
        ["check", config],
        ["run", config, "--out", "hidden"],
        ["resume", "hidden", "--set", "stop.steps=240"],
        ["report", "hidden"],
    ):
        done = without_posix(*arguments)
        assert done.returncode == 0, done.stderr
    run_into(tmp_path / "usual", config, "--set", "stop.steps=240")
    assert outcome_in(tmp_path / "hidden")["solution.csv"] == outcome_in(tmp_path / "usual")["solution.csv"]
    several = without_posix("run", config, "-n", 2)
    assert several.returncode == 2 and "WSL" in several.stderr


@pytest.mark.parametrize(("scheme", "warnings"), [("auto", 0), ("metis", 1)])
def test_without_pymetis_a_shuffled_ring_is_still_cut_into_arcs(monkeypatch, caplog, scheme, warnings):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    ring = nx.cycle_graph(np.random.default_rng(0).permutation(400).tolist())
    adjacency = nx.to_scipy_sparse_array(ring, nodelist=range(400))
    adjacency.sort_indices()
    owner = owners(Network(range(400), adjacency.indptr, adjacency.indices.astype(np.uint32)), 4, scheme)
    assert np.bincount(owner).tolist() == [100] * 4
    assert sum(owner[a] != owner[b] for a, b in ring.edges) == 6  # both halves of the ring, between four layers
    assert caplog.text.count("pip install pymetis") == warnings


@pytest.mark.launches
def test_without_pymetis_ranks_give_the_result_of_one(write, tmp_path):
    config = write("c.yaml", "graph: {kind: karate_club, partition: metis}\nproblem: {kind: xiao_boyd}\n")
    script = "import sys; sys.modules['pymetis'] = None; from netopt.__main__ import main; main()"
    done = finished([sys.executable, "-c", script, "run", config, "--out", tmp_path / "two"], ranks=2)
    assert done.returncode == 0 and done.stderr.count("pip install pymetis") == 1, done.stderr
    assert json.loads((tmp_path / "two/summary.json").read_text())["ranks"] == 2
    run_into(tmp_path / "one", config)
    assert outcome_in(tmp_path / "two") == outcome_in(tmp_path / "one")
