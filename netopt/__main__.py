"""`netopt` and `python -m netopt`."""

import gc
import os
import signal
import sys

from netopt.engine.environment import use_one_thread
from netopt.engine.signals import EARLY


def main() -> None:
    use_one_thread()
    os.environ.setdefault("MPI4PY_RC_THREAD_LEVEL", "funneled")  # one thread calls MPI, which so needs no locks
    signal.signal(signal.SIGUSR1, lambda number, _: EARLY(number))  # a batch system's warning, which must not kill
    gc.set_threshold(100_000)  # collecting among the objects of imports takes a quarter of a short run
    from netopt import cli

    status = cli.main(sys.argv[1:])
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    main()
