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
    """Call `handle` with the number of each of these signals that arrives within the block.

    Only the main thread can handle signals; in another, nothing changes.
    """
    previous_handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            previous_handlers[number] = signal.signal(number, lambda received, _: handle(received))
    try:
        yield
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class StopRequest:
    """A signal handler that records the signals, so that the run can stop when it next looks.

    A second Ctrl-C does not wait for that, and raises `KeyboardInterrupt`.
    """

    def __init__(self) -> None:
        self.signals: set[int] = set()

    def __call__(self, number: int) -> None:
        if number == signal.SIGINT and number in self.signals:
            raise KeyboardInterrupt
        self.signals.add(number)


#: The signals that the command received before a run began.
EARLY = StopRequest()
