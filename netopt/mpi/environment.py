"""What a process knows before MPI starts: its launcher's variables, its threads, and the MPI library."""

import os
import sys
from pathlib import Path
from typing import Any

from netopt.errors import InputError

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")
_HOST_SIZE_VARIABLES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
#: An mpiexec sets or changes at least one of these.
_MPI_VARIABLES = {*_SIZE_VARIABLES, *_RANK_VARIABLES, *_HOST_SIZE_VARIABLES, "PMI_FD", "PMIX_NAMESPACE"}

#: Set for the ranks of `netopt run -n`, which then print their progress as lines for the launching process to show.
FEED_VARIABLE = "NETOPT_FEED"
#: The start of each such line of progress.
FEED = "@progress "


def _number_in(variables: tuple[str, ...]) -> int | None:
    """Return the value of the first of these environment variables that holds a whole number."""
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdigit()), None)


def announced_rank() -> int:
    """Return this process's rank according to its launcher, so that only one rank prints before MPI has started."""
    in_step = ("SLURM_PROCID",) if "SLURM_STEP_NUM_TASKS" in os.environ else ()
    return _number_in(_RANK_VARIABLES + in_step) or 0


def announced_size() -> int | None:
    """Return the number of ranks according to the launcher, or None if no launcher says."""
    return _number_in((*_SIZE_VARIABLES, "SLURM_STEP_NUM_TASKS"))


def announced_host_size() -> int:
    """Return the number of ranks that the launcher has put on this host, or 1 if it does not say."""
    return _number_in(_HOST_SIZE_VARIABLES) or 1


def launched() -> bool:
    """Return whether this process may be one of several that a launcher started."""
    if in_slurm_shell():
        return False
    size = announced_size()
    if size is not None:
        return size > 1
    return _number_in(_RANK_VARIABLES) is not None


def in_slurm_shell() -> bool:
    """Return whether this process was started from the shell of `srun --pty`, with no launcher in between.

    That shell is task 0 of a job step, so its commands inherit the variables of a rank. A launcher started there
    passes SLURM_PTY_PORT on. But the tasks of a further `srun` have no terminal, and `mpiexec` sets other variables.
    """
    if "SLURM_PTY_PORT" not in os.environ or _number_in(("SLURM_PROCID",)):
        return False
    task = _number_in(("SLURM_TASK_PID",))
    if task == os.getpid():  # srun started this process itself
        return False
    try:
        if not os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/"):
            return False
        entries = os.fsdecode(Path(f"/proc/{task}/environ").read_bytes()).split("\0")
    except OSError:  # the task cannot be seen, as from inside a container
        entries = []
    return all(f"{name}={os.environ[name]}" in entries for name in _MPI_VARIABLES if name in os.environ)


def use_one_thread() -> None:
    """Limit BLAS to one thread, unless the user has set a number.

    Otherwise every rank would start a BLAS thread for every core.
    """
    if "numpy" in sys.modules and not any(name in os.environ for name in THREAD_VARIABLES):
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # NumPy reads it once, when it is imported


def load_mpi(initialise: bool = True) -> Any:
    """Return the module `mpi4py.MPI`, or refuse a system that has no MPI library."""
    if not hasattr(os, "sched_yield"):
        raise InputError("Several ranks need a POSIX system. Run on one rank, or on Windows use WSL.")
    try:
        import mpi4py

        if not initialise:
            mpi4py.rc.initialize = False
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(
            "Several ranks need an MPI library, and none could be loaded. On a cluster, load its MPI module. "
            "Elsewhere, install netopt's mpich extra, which is: pip install mpich"
        ) from None
    return MPI


def version_of(mpi: Any) -> str:
    """Return the name and version of the library behind `mpi4py.MPI`, such as 'MPICH 4.3.0'."""
    vendor, numbers = mpi.get_vendor()
    return f"{vendor} {'.'.join(map(str, numbers))}"
