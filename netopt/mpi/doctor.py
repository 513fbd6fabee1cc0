"""Checks of this machine's set-up: all of them for `netopt doctor`, and the quick ones at each start."""

import itertools
import os
import socket
import subprocess
import sys
from collections.abc import Callable
from typing import NamedTuple

from netopt.errors import InputError, counted
from netopt.mpi.environment import THREAD_VARIABLES, launched, load_mpi, version_of
from netopt.mpi.launcher import find_launcher, is_open_mpi, launch_environment, launchers
from netopt.mpi.world import World
from netopt.version import __version__

_TRIAL = "from mpi4py import MPI; import os; os.write(1, b'<%d>' % MPI.COMM_WORLD.allreduce(1))"
_TRIAL_SECONDS = 30
_MOST_QUOTED = 200  # characters of a failed trial's output


class Finding(NamedTuple):
    """The outcome of one check."""

    subject: str
    sound: bool  # the check passed
    text: str  # what was found, or the fault and its remedy


def examine() -> list[Finding]:
    """Run all checks of `netopt doctor`."""
    findings = [Finding("netopt", True, f"{__version__}, on Python {sys.version.split()[0]} at {sys.executable}")]
    library = _run_check("MPI library", _library)
    findings.append(library)
    if library.sound and launched():
        findings.append(_run_check("launcher", _this_launch))
    elif library.sound:
        findings.append(_run_check("launcher", _trial_launch))
        findings.append(_run_check("your mpirun", _launcher_on_path))
    cores = os.cpu_count() or 1
    findings.append(_run_check("BLAS threads", lambda: _threads(ranks=cores, cores=cores)))
    findings.append(_run_check("kernel cache", _cache))
    return findings


def warnings_at_start(world: World) -> list[str]:
    """Run the quick checks on all ranks, and return their distinct faults on rank 0.

    The call is collective. A missing library and another MPI's launcher have been refused before it.
    """
    threads = _run_check("BLAS threads", lambda: _threads(world.host_ranks, world.host_cores))
    cache = _run_check("kernel cache", _cache)
    findings = itertools.chain.from_iterable(world.gather([threads, cache]))
    return list(dict.fromkeys(finding.text for finding in findings if not finding.sound))


def _run_check(subject: str, check: Callable[[], str]) -> Finding:
    """Run a check, which returns what it found or raises an `InputError`."""
    try:
        return Finding(subject, True, check())
    except InputError as fault:
        return Finding(subject, False, str(fault))


def _library() -> str:
    """Check that an MPI library loads."""
    return version_of(load_mpi(initialise=launched()))


def _this_launch() -> str:
    """Check that the ranks that are running this command see each other."""
    with World() as world:
        hosts = set(world.all_gather(socket.gethostname()))
        return f"it matches: {counted(world.size, 'rank')} on {counted(len(hosts), 'host')} see each other"


def _trial_launch() -> str:
    """Check that the launcher can start two ranks that see each other."""
    launcher = find_launcher()
    command = [launcher, "-n", "2", sys.executable, "-c", _TRIAL]
    environment = launch_environment()
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as trial:
        try:
            output = trial.communicate(timeout=_TRIAL_SECONDS)[0]
        except subprocess.TimeoutExpired:
            trial.terminate()
            output = f"no answer in {_TRIAL_SECONDS} s"
    if output.count("<2>") != 2:
        raise InputError(
            f"{launcher} could not start two ranks that see each other ({' '.join(output.split())[:_MOST_QUOTED]}). "
            "On a cluster, try inside a job; elsewhere, make a new environment with netopt's mpich extra."
        )
    return f"{launcher} matches it, and started two ranks that see each other"


def _launcher_on_path() -> str:
    """Say whether the mpirun on the PATH belongs to the library.

    Another MPI's is no fault, since `netopt run -n` finds the right one by itself.
    """
    found = launchers(("mpirun",), os.get_exec_path())
    if not found:
        return "there is none on the PATH; netopt run -n needs none"
    if is_open_mpi(found[0]) == _library().startswith("Open MPI"):
        return f"{found[0]} matches too"
    return f"do not use {found[0]}, which belongs to another MPI; use netopt run -n, or {find_launcher()}"


def _threads(ranks: int, cores: int) -> str:
    """Check the BLAS threads of so many ranks on so many cores."""
    name = next((name for name in THREAD_VARIABLES if os.environ.get(name, "").isdigit()), None)
    threads = int(os.environ[name]) if name else 1
    if threads > 1 and ranks > 1 and threads * ranks > cores:
        raise InputError(
            f"{name} is {threads}, so {ranks} ranks would run {threads * ranks} threads on "
            f"{counted(cores, 'core')}, which is slow. Unset it, or set it to 1."
        )
    return f"{threads} for each rank"


def _cache() -> str:
    """Check that compiled kernels can be stored."""
    from netopt.compiled import cache

    if (folder := cache.folder()) is None:
        raise InputError(
            "No folder for compiled kernels is writable, so every run compiles them again. "
            "Set NUMBA_CACHE_DIR to a folder of your own."
        )
    preferred = cache.preferred_root()
    if preferred == folder.parent:
        return str(folder.parent)
    return f"{folder.parent}, since {preferred} is not writable"
