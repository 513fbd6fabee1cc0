"""Ctrl-C, SIGTERM and SIGUSR1 as a request to stop at the next window, with the results written."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Sequence

#: A batch system's warning of the time limit. Windows has no such signal.
WARNING_SIGNALS = (signal.SIGUSR1,) if hasattr(signal, "SIGUSR1") else ()
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, *WARNING_SIGNALS)


@contextlib.contextmanager
def handling_stop_signals(handle: Callable[[int], None], numbers: Sequence[int] = STOP_SIGNALS) -> Iterator[None]:
    """Only the main thread can handle signals; in another, nothing changes."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        before = {number: signal.signal(number, lambda number, _: handle(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class StopRequest:
    """A second Ctrl-C does not wait."""

    def __init__(self) -> None:
        self.signals: set[int] = set()

    def __call__(self, number: int) -> None:
        if number == signal.SIGINT and number in self.signals:
            raise KeyboardInterrupt
        self.signals.add(number)


#: What the command heard before a run began.
EARLY = StopRequest()
