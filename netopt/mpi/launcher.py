"""Starting ranks for `netopt run -n`, with the launcher that matches the MPI library."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Iterator, Sequence

from netopt.errors import InputError
from netopt.mpi.environment import FEED, FEED_VARIABLE, in_slurm_shell, load_mpi
from netopt.mpi.signals import EARLY, STOP_SIGNALS, handling_stop_signals

#: Open MPI otherwise refuses more ranks than cores, and root, which containers run as. MPICH ignores them.
PERMISSIONS = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
#: One of these is in the output of `mpiexec --version` from any release of Open MPI.
_OPEN_MPI_NAMES = ("OpenRTE", "Open MPI", "PRRTE")
_VERSION_SECONDS = 20
_SECONDS_TO_PASS_A_SIGNAL = 1.0
_SIGNALLED_STATUS = 128  # a shell gives this plus the signal's number as the status of a killed process


def launchers(names: Sequence[str], folders: Sequence[str]) -> list[str]:
    """Return the programs with these names in these folders, folder by folder."""
    paths = [shutil.which(name, path=folder) for folder in folders for name in names]
    return [path for path in paths if path]


def is_open_mpi(launcher: str) -> bool | None:
    """Return whether a launcher is Open MPI's, or None if it does not answer."""
    try:
        answer = subprocess.run([launcher, "--version"], capture_output=True, text=True, timeout=_VERSION_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return any(name in answer.stdout + answer.stderr for name in _OPEN_MPI_NAMES)


def _vendor() -> str:
    return load_mpi(initialise=False).get_vendor()[0]  # a launcher's parent must not start MPI


def _abort_signal() -> int:
    """Return the signal to the launcher that ends even ranks that are stuck.

    Open MPI's ranks outlive a killed launcher. MPICH's do not, but its launcher merely passes SIGTERM on.
    """
    return signal.SIGTERM if _vendor() == "Open MPI" else signal.SIGKILL


def find_launcher() -> str:
    """Return the first mpiexec that belongs to the library, looking in this environment and then on the PATH."""
    vendor = _vendor()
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


def launch_environment() -> dict[str, str]:
    """Return the environment for the launcher."""
    environment = {**PERMISSIONS, **os.environ}
    if in_slurm_shell():
        environment.setdefault("SLURM_OVERLAP", "1")  # mpiexec calls srun, which would wait for the shell's cores
    return environment


def launch(ranks: int, arguments: Sequence[str], relay: Callable[[str], None]) -> int:
    """Run `netopt` with `arguments` on new ranks, pass each line of their output on, and return the status."""
    command = [find_launcher(), "-n", str(ranks), sys.executable, "-P", "-m", "netopt", *arguments]
    if EARLY.signals:
        raise KeyboardInterrupt
    process = subprocess.Popen(
        command,
        env={**launch_environment(), FEED_VARIABLE: "1", "PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,  # or the terminal signals it too, and Open MPI kills the ranks before they have saved
    )
    forwarder = _SignalForwarder(process)
    with _killed_with_this_process(process.pid), handling_stop_signals(forwarder, _forwarded_signals()), process:
        try:
            for line in process.stdout or ():
                if line.startswith(FEED):
                    forwarder.stepping = True
                if not forwarder.cancelled:
                    with contextlib.suppress(OSError):  # the terminal has hung up, and the ranks still have to save
                        relay(line.rstrip("\r\n"))
        except BaseException:
            process.terminate()
            raise
        status = process.wait()
    if forwarder.cancelled:
        raise KeyboardInterrupt
    return status if status >= 0 else _SIGNALLED_STATUS - status


def _forwarded_signals() -> list[int]:
    """Return the signals to pass on to the launcher. Under `nohup`, a hang-up stays ignored."""
    from_terminal = [number for number in (signal.SIGHUP, signal.SIGTSTP) if signal.getsignal(number) != signal.SIG_IGN]
    return [*STOP_SIGNALS, *from_terminal]


class _SignalForwarder:
    """A signal handler that passes a request to stop on to the launcher.

    It sends SIGUSR1, the one signal that all launchers hand to the ranks.
    """

    def __init__(self, launcher: subprocess.Popen[str]) -> None:
        self._launcher = launcher
        self._interrupted = False  # Ctrl-C has been pressed
        self._aborted = False  # the launcher has been told to end its ranks at once
        self.stepping = False  # the ranks have reported progress, and so have something to save
        self.cancelled = False  # the ranks are being ended without saving

    def __call__(self, number: int) -> None:
        if self._aborted:  # on a further signal, Open MPI would exit before it has ended the ranks
            return
        if number == signal.SIGTSTP:
            self._suspend()
        elif number == signal.SIGINT and self._interrupted:  # a second Ctrl-C does not wait
            self.cancelled = True
            self._aborted = True
            self._launcher.send_signal(_abort_signal())
        elif self.stepping:
            self._launcher.send_signal(signal.SIGUSR1)
        else:  # before the first step nothing is lost
            self.cancelled = True
            self._launcher.terminate()
        if number == signal.SIGINT:
            self._interrupted = True

    def _suspend(self) -> None:
        """Pass Ctrl-Z on, and stop this process until the shell continues it."""
        self._launcher.send_signal(signal.SIGTSTP)
        os.kill(os.getpid(), signal.SIGSTOP)
        self._launcher.send_signal(signal.SIGCONT)
        # If Open MPI's launcher finds both signals waiting, it passes SIGCONT on first, and the ranks stay stopped.
        time.sleep(_SECONDS_TO_PASS_A_SIGNAL)
        self._launcher.send_signal(signal.SIGCONT)


@contextlib.contextmanager
def _killed_with_this_process(pid: int) -> Iterator[None]:
    """End the launcher and its ranks if this process dies inside the block.

    A shell reads a pipe to which nothing is written. The pipe closes however this process ends, even by SIGKILL.
    """
    command = ["/bin/sh", "-c", f"read -r line; kill -{_abort_signal():d} {pid}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True) as watcher:
        try:
            yield
        finally:
            watcher.kill()
