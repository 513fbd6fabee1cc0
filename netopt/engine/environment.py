"""What a process knows before MPI starts: what its launcher has told it, its threads, and the MPI library."""

import os
import sys
from typing import Any

from netopt.errors import InputError

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")


def _number_in(variables: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdigit()), None)


def announced_rank() -> int:
    """This process's rank as its launcher tells it, for speaking once before MPI has started."""
    in_step = ("SLURM_PROCID",) if "SLURM_STEP_NUM_TASKS" in os.environ else ()
    return _number_in(_RANK_VARIABLES + in_step) or 0


def announced_size() -> int | None:
    return _number_in(_SIZE_VARIABLES)


def launched() -> bool:
    """Whether this process may be one of several that a launcher started."""
    size = announced_size()
    return size > 1 if size is not None else _number_in(_RANK_VARIABLES) is not None


def crowded() -> bool:
    """Whether this host has more ranks than cores."""
    return (_number_in(("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")) or 1) > (os.cpu_count() or 1)


def use_one_thread() -> None:
    """Or every rank starts a BLAS thread for every core. A number that the user has set still counts."""
    if "numpy" in sys.modules and not any(name in os.environ for name in THREAD_VARIABLES):
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # NumPy reads it once, when it is imported


def load_mpi(initialise: bool = True) -> Any:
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
    vendor, numbers = mpi.get_vendor()
    return f"{vendor} {'.'.join(map(str, numbers))}"
