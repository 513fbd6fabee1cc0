"""Reporting a long wait for other ranks, with the ranks that are awaited."""

import math
import os
import sys
import time
from collections.abc import Sequence
from typing import Any

from netopt.errors import some

_STALL_SECONDS = 30.0
_CALL, _ANSWER = 1, 2  # tags; data has 0
_TO_ANSWER = 1.0  # seconds


def stall_seconds() -> float:
    """The seconds after which a wait is first reported."""
    try:
        return max(float(os.environ["NETOPT_PATIENCE"]), 0.1)
    except (KeyError, ValueError):
        return _STALL_SECONDS


def report_wait(rank: int, seconds: float, awaited: Sequence[int]) -> None:
    sys.stderr.write(
        f"netopt: rank {rank} has waited {seconds:.0f} s for rank{'s' * (len(awaited) > 1)} {some(awaited, 10)}, "
        "which may be busy, stopped or cut off. It goes on waiting.\n"
    )
    sys.stderr.flush()


class MissingRanks:
    """A collective cannot say who is missing. So one of the waiting ranks calls all, and those that wait too answer.

    The lowest rank calls first, and a rank that has been called leaves it to the caller.
    """

    def __init__(self, mpi: Any, comm: Any) -> None:
        self._mpi = mpi
        self._comm = comm
        self._sent: list[Any] = []
        self.begin(0.0)

    def begin(self, since: float) -> None:
        self._since = since
        self._called = math.inf
        self._due = stall_seconds() + min(self._comm.rank, 10) * _TO_ANSWER / 2

    def tend(self) -> None:
        """Call this now and then during a wait."""
        comm = self._comm
        waited = time.monotonic() - self._since
        for caller in self._received(_CALL):
            self._sent.append(comm.Isend(b"", caller, _ANSWER))
            self._due = math.inf
        if waited >= self._due:
            self._received(_ANSWER)
            self._sent += [comm.Isend(b"", rank, _CALL) for rank in range(comm.size) if rank != comm.rank]
            self._called = waited
            self._due = 2 * waited + _TO_ANSWER
        if waited >= self._called + _TO_ANSWER:
            self._called = math.inf
            if missing := sorted(set(range(comm.size)) - {comm.rank, *self._received(_ANSWER)}):
                report_wait(comm.rank, waited, missing)

    def _received(self, tag: int) -> list[int]:
        senders = []
        status = self._mpi.Status()
        while self._comm.Iprobe(self._mpi.ANY_SOURCE, tag, status):
            self._comm.Recv(bytearray(), status.source, tag)
            senders.append(status.source)
        return senders

    def close(self) -> None:
        for tag in (_CALL, _ANSWER):
            self._received(tag)
        self._mpi.Request.Waitall(self._sent)
