"""Reporting a long wait for other ranks, and finding the ranks that are missing from a collective."""

import math
import os
import sys
import time
from collections.abc import Sequence
from typing import Any

from netopt.errors import some

_STALL_SECONDS = 30.0
_LEAST_STALL_SECONDS = 0.1
#: Tags of messages. Data messages have the tag 0.
_PING = 1
_REPLY = 2
_REPLY_SECONDS = 1.0  # a rank that has not replied to a ping after so long is missing
_STAGGERED_RANKS = 10  # up to this rank, each pings later than the one before
_RANKS_LISTED = 10


def stall_seconds() -> float:
    """Return the seconds after which a wait is first reported."""
    try:
        return max(float(os.environ["NETOPT_PATIENCE"]), _LEAST_STALL_SECONDS)
    except (KeyError, ValueError):
        return _STALL_SECONDS


def report_wait(rank: int, seconds: float, awaited: Sequence[int]) -> None:
    """Say on stderr that `rank` has waited so long for the `awaited` ranks."""
    ranks = "ranks" if len(awaited) > 1 else "rank"
    sys.stderr.write(
        f"netopt: rank {rank} has waited {seconds:.0f} s for {ranks} {some(awaited, _RANKS_LISTED)}, "
        "which may be busy, stopped or cut off. It goes on waiting.\n"
    )
    sys.stderr.flush()


class MissingRanks:
    """The search for the ranks that keep a collective waiting.

    A collective cannot say who is missing. So one of the waiting ranks pings all others, and those that wait too
    reply. The lowest rank pings first, and a rank that has been pinged leaves the report to the sender.
    """

    def __init__(self, mpi: Any, comm: Any) -> None:
        self._mpi = mpi
        self._comm = comm
        self._requests: list[Any] = []  # of the pings and replies that this rank has sent
        self.begin(0.0)

    def begin(self, since: float) -> None:
        """Start to follow a wait that began at this time of `time.monotonic`."""
        self._since = since
        # Both times are in seconds of waiting.
        self._pinged_at = math.inf
        self._next_ping_at = stall_seconds() + min(self._comm.rank, _STAGGERED_RANKS) * _REPLY_SECONDS / 2

    def poll(self) -> None:
        """Reply to pings, send this rank's own when they are due, and report the ranks that did not reply.

        Call it now and then during a wait.
        """
        comm = self._comm
        waited = time.monotonic() - self._since
        for sender in self._receive(_PING):
            self._requests.append(comm.Isend(b"", sender, _REPLY))
            self._next_ping_at = math.inf
        if waited >= self._next_ping_at:
            self._receive(_REPLY)  # late ones, to an earlier ping
            self._requests += [comm.Isend(b"", rank, _PING) for rank in range(comm.size) if rank != comm.rank]
            self._pinged_at = waited
            self._next_ping_at = 2 * waited + _REPLY_SECONDS
        if waited >= self._pinged_at + _REPLY_SECONDS:
            self._pinged_at = math.inf
            present = {comm.rank, *self._receive(_REPLY)}
            missing = [rank for rank in range(comm.size) if rank not in present]
            if missing:
                report_wait(comm.rank, waited, missing)

    def _receive(self, tag: int) -> list[int]:
        """Receive all messages with this tag that have arrived, and return their senders."""
        senders = []
        status = self._mpi.Status()
        while self._comm.Iprobe(self._mpi.ANY_SOURCE, tag, status):
            self._comm.Recv(bytearray(), status.source, tag)
            senders.append(status.source)
        return senders

    def close(self) -> None:
        """Complete all pings and replies, so that the communicator can be freed."""
        for tag in (_PING, _REPLY):
            self._receive(tag)
        self._mpi.Request.Waitall(self._requests)
