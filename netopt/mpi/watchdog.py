"""Reporting a long wait for a data message. Kernels release the interpreter, so a thread can watch them wait."""

import contextlib
import threading
import time
from collections.abc import Iterator

from netopt.mpi.stalls import report_wait, stall_seconds
from netopt.mpi.transport import Transport, awaited
from netopt.mpi.world import World


@contextlib.contextmanager
def watching(world: World, transport: Transport | None) -> Iterator[None]:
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
    seen = None
    since = 0.0
    due = 0.0
    while not done.wait(min(stall_seconds() / 4, 1.0)):
        wait = awaited(transport)
        now = time.monotonic()
        if wait is None or wait != seen:
            seen = wait
            since = now
            due = stall_seconds()
        elif now - since >= due:
            report_wait(rank, now - since, [wait[0]])
            due *= 2
