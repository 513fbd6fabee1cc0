"""`netopt run -n` under a terminal, which signals the whole process group."""

import contextlib
import json
import os
import signal
import sys
import time
from pathlib import Path

import pytest
from processes import NETOPT, TIMEOUT, rows_of, started, wait_until

from netopt.mpi import launcher

pytestmark = [
    pytest.mark.launches,
    pytest.mark.each_library,
    pytest.mark.skipif(sys.platform != "linux", reason="finds the ranks in /proc"),
]

CONFIG = """
graph: {kind: ring, nodes: 12}
problem: {kind: python, file: costs.py}
stop: {steps: 1e15}
record: {every: 100}
"""
COSTS = """
import os, pathlib, time

class Stalling:
    def __init__(self, names): pathlib.Path(f"rank.{os.getpid()}").touch()
    def value(self, nodes, x): return (x - nodes) ** 2 / 2
    def lipschitz(self, nodes): return 1
    def gradient(self, nodes, x):
        while os.path.exists("stall"):
            pathlib.Path("stalled").touch()
            time.sleep(0.1)
        return x - nodes
"""


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@contextlib.contextmanager
def stepping(write, folder, prefix=(), **options):
    """Yield a run on two ranks that is taking steps. Afterwards its ranks must end."""
    write("costs.py", COSTS)
    command = [*prefix, *NETOPT, "run", write("c.yaml", CONFIG), "--out", "out", "-n", 2]
    with started(command, cwd=folder, **options) as process:
        take_steps(process, folder)
        ranks = [int(path.suffix[1:]) for path in folder.glob("rank.*")]
        assert len(ranks) == 2
        try:
            yield process
            deadline = time.monotonic() + 60
            while any(map(alive, ranks)):
                assert time.monotonic() < deadline, "the ranks outlive the command"
                time.sleep(0.05)
        finally:
            for pid in filter(alive, ranks):
                os.kill(pid, signal.SIGKILL)


def take_steps(process, folder):
    trace = folder / "out/trace.csv"
    wait_until(trace.exists, process)
    before = len(rows_of(trace))
    wait_until(lambda: len(rows_of(trace)) > before + 2, process)


def status_in(folder):
    return json.loads((folder / "out/summary.json").read_text())["status"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_whole_group_saves_the_run_and_prints_its_summary(write, tmp_path, number):
    with stepping(write, tmp_path) as process:
        os.killpg(process.pid, number)
        output, errors = process.communicate(timeout=TIMEOUT)
    assert process.returncode == 130, errors
    assert "Interrupted" in output and status_in(tmp_path) == "interrupted"


def test_a_terminal_that_hangs_up_saves_the_run(write, tmp_path):
    emulator, terminal = os.openpty()
    with stepping(write, tmp_path, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        os.close(emulator)
        os.killpg(process.pid, signal.SIGHUP)
        process.wait(TIMEOUT)
    assert status_in(tmp_path) == "interrupted"


def test_a_run_goes_on_after_a_hang_up_under_nohup_and_after_ctrl_z(write, tmp_path):
    with stepping(write, tmp_path, prefix=["nohup"]) as process:
        os.killpg(process.pid, signal.SIGHUP)
        os.killpg(process.pid, signal.SIGTSTP)
        assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
        os.killpg(process.pid, signal.SIGCONT)
        for _ in range(3):
            take_steps(process, tmp_path)
        os.killpg(process.pid, signal.SIGINT)
        process.communicate(timeout=TIMEOUT)
    assert process.returncode == 130 and status_in(tmp_path) == "interrupted"


class BusyLauncher:
    """Passes signals on only when it gets time, and then by their numbers, as Open MPI's launcher does."""

    def __init__(self):
        self.waiting = set()
        self.passed_on = []

    def send_signal(self, number):
        self.waiting.add(number)

    def catch_up(self, seconds=0):
        self.passed_on += sorted(self.waiting)
        self.waiting.clear()


def test_ranks_go_on_even_if_the_launcher_finds_ctrl_z_and_its_end_waiting_together(monkeypatch):
    busy = BusyLauncher()
    with monkeypatch.context() as patch:
        patch.setattr(launcher.os, "kill", lambda pid, number: None)
        patch.setattr(launcher.time, "sleep", busy.catch_up)
        launcher._SignalForwarder(busy)(signal.SIGTSTP)
    busy.catch_up()
    assert signal.SIGTSTP in busy.passed_on
    assert busy.passed_on[-1] == signal.SIGCONT


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)])
def test_ranks_that_are_stuck_end_with_a_killed_command_or_a_second_ctrl_c(write, tmp_path, number, status):
    with stepping(write, tmp_path) as process:
        write("stall", "")
        wait_until((tmp_path / "stalled").exists, process)
        deadline = time.monotonic() + 60
        while process.poll() is None and time.monotonic() < deadline:
            os.kill(process.pid, number)
            time.sleep(1)
        assert process.returncode == status
