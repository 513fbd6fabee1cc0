"""Starting ranks for `netopt run -n`, with the launcher that matches the MPI library."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Sequence

from netopt.engine.environment import load_mpi
from netopt.engine.signals import EARLY, handling_stop_signals
from netopt.errors import InputError
from netopt.results.progress import FEED, FEED_VARIABLE

#: Open MPI otherwise refuses more ranks than cores, and root, which containers run as. MPICH ignores them.
PERMISSIONS = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
_OPEN_MPI_WORDS = ("OpenRTE", "Open MPI", "PRRTE")


def launchers(names: Sequence[str], folders: Sequence[str]) -> list[str]:
    return [path for folder in folders for name in names if (path := shutil.which(name, path=folder))]


def is_open_mpi(launcher: str) -> bool | None:
    """None for a launcher that does not answer."""
    try:
        answer = subprocess.run([launcher, "--version"], capture_output=True, text=True, timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return any(word in answer.stdout + answer.stderr for word in _OPEN_MPI_WORDS)


def find_launcher() -> str:
    """The first mpiexec, in this environment and then on the PATH, that belongs to the library."""
    vendor = load_mpi(initialise=False).get_vendor()[0]  # a launcher's parent must not start MPI
    names = ("mpiexec", "mpiexec.openmpi" if vendor == "Open MPI" else "mpiexec.hydra", "mpirun")
    found = launchers(names, [sysconfig.get_path("scripts"), *os.get_exec_path()])
    for path in found:
        if is_open_mpi(path) == (vendor == "Open MPI"):
            return path
    cause = f"{found[0]} belongs to another MPI" if found else "there is no mpiexec"
    raise InputError(
        f"The MPI library is {vendor}, but {cause}. Put that library's mpiexec on the PATH, "
        "or get a matching pair with: pip install mpich"
    )


def launch(ranks: int, arguments: Sequence[str], relay: Callable[[str], None]) -> int:
    """Run `netopt` with `arguments` on new ranks, pass each line of their output on, and return the status."""
    command = [find_launcher(), "-n", str(ranks), sys.executable, "-P", "-m", "netopt", *arguments]
    environment = {**PERMISSIONS, **os.environ, FEED_VARIABLE: "1", "PYTHONIOENCODING": "utf-8"}
    stepping = cancelled = False
    if EARLY.signals:
        raise KeyboardInterrupt

    def stop(_: int) -> None:
        """Launchers differ on Ctrl-C and SIGTERM, and all pass SIGUSR1 on. Before the first step nothing is lost."""
        nonlocal cancelled
        cancelled = not stepping
        process.send_signal(signal.SIGTERM if cancelled else signal.SIGUSR1)

    process = subprocess.Popen(
        command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, encoding="utf-8", errors="replace"
    )
    with process, handling_stop_signals(stop):
        try:
            for line in process.stdout or ():
                stepping = stepping or line.startswith(FEED)
                if not cancelled:
                    relay(line.rstrip("\r\n"))
        except BaseException:
            process.terminate()
            raise
        status = process.wait()
    if cancelled:
        raise KeyboardInterrupt
    return status if status >= 0 else 128 - status
