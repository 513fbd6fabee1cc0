"""`netopt` and `python -m netopt`."""

import gc
import os
import signal
import sys

from netopt.mpi.environment import use_one_thread
from netopt.mpi.signals import EARLY, WARNING_SIGNALS


def main() -> None:
    use_one_thread()
    os.environ.setdefault("MPI4PY_RC_THREAD_LEVEL", "funneled")  # one thread calls MPI, which so needs no locks
    for warning in WARNING_SIGNALS:
        signal.signal(warning, lambda number, _: EARLY(number))  # by default it would kill
    gc.set_threshold(250_000)  # above the objects that imports make, among which collecting is slow and finds nothing
    from netopt import cli

    status = cli.main(sys.argv[1:])
    for warning in WARNING_SIGNALS:
        signal.signal(warning, signal.SIG_IGN)
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    main()
