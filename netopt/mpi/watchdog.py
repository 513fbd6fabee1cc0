"""Reporting a long wait for a data message. Kernels release the interpreter, so a thread can watch them wait."""

import contextlib
import threading
import time
from collections.abc import Iterator

from netopt.mpi.stalls import report_wait, stall_seconds
from netopt.mpi.transport import Transport, awaited
from netopt.mpi.world import World

_MOST_SECONDS_BETWEEN_LOOKS = 1.0


@contextlib.contextmanager
def watching(world: World, transport: Transport | None) -> Iterator[None]:
    """Report each long wait for a data message within the block, from a thread of its own."""
    if transport is None or world.size == 1:
        yield
        return
    done = threading.Event()
    thread = threading.Thread(target=_watch, args=(world.rank, transport, done), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _watch(rank: int, transport: Transport, done: threading.Event) -> None:
    """Look at the transport until `done` is set. Report a wait that lasts, and again each time it has doubled."""
    last_wait = None
    since = 0.0
    next_report = 0.0  # in seconds of waiting
    while not done.wait(min(stall_seconds() / 4, _MOST_SECONDS_BETWEEN_LOOKS)):
        wait = awaited(transport)
        now = time.monotonic()
        if wait is None or wait != last_wait:
            last_wait = wait
            since = now
            next_report = stall_seconds()
        elif now - since >= next_report:
            peer, _ = wait
            report_wait(rank, now - since, [peer])
            next_report *= 2
