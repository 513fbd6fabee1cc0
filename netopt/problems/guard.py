"""Calling the user's code while a method runs."""

import ctypes
from collections.abc import Callable
from typing import TypeVar

from netopt.arrays import Array

T = TypeVar("T")


class Guard:
    """No exception may cross into compiled code, or take one rank out of an exchange that others wait for.

    So the first one is kept, and the code is not called again. The window ends on zeros, and the driver then raises it.
    """

    def __init__(self) -> None:
        self.failure: BaseException | None = None

    def attempt(self, compute: Callable[[], T], otherwise: T) -> T:
        if self.failure is None:
            try:
                return compute()
            except BaseException as error:
                self.failure = error
        return otherwise

    def fill(self, address: int, floats: int, compute: Callable[[], Array]) -> int:
        """The body of a C function that writes `floats` numbers."""
        answer = self.attempt(lambda: compute().tobytes(), None)
        if answer is None:
            ctypes.memset(address, 0, 8 * floats)
        else:
            ctypes.memmove(address, answer, 8 * floats)
        return 0

    def raise_failure(self) -> None:
        if self.failure:
            raise self.failure
