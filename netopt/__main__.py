"""The entry point of `netopt` and `python -m netopt`."""

import gc
import os
import signal
import sys

from netopt.mpi.environment import use_one_thread
from netopt.mpi.signals import EARLY, WARNING_SIGNALS

#: More objects than the imports make, among which collecting garbage is slow and finds nothing.
_OBJECTS_BEFORE_COLLECTING = 250_000


def main() -> None:
    """Set up this process's threads, signals and garbage collector, run the command, and exit with its status."""
    use_one_thread()
    os.environ.setdefault("MPI4PY_RC_THREAD_LEVEL", "funneled")  # only one thread calls MPI, so it needs no locks
    for warning in WARNING_SIGNALS:
        signal.signal(warning, lambda number, _: EARLY(number))  # by default it would kill the process
    gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)
    from netopt import cli

    status = cli.main(sys.argv[1:])
    for warning in WARNING_SIGNALS:
        signal.signal(warning, signal.SIG_IGN)
    gc.freeze()  # spares the collection at exit
    sys.exit(status)


if __name__ == "__main__":
    main()
