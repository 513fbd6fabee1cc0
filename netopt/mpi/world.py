"""The ranks of a run, and the set-up and observation traffic between them.

MPI starts only when a launcher started this process, so one rank needs no MPI library.
"""

import array
import contextlib
import itertools
import math
import os
import pickle
import socket
import sys
import time
import traceback
from collections.abc import Iterator
from typing import Any, NoReturn, TypeVar

from netopt.errors import InputError, OutputError
from netopt.mpi.cores import allowed_cores, count_cores, oversubscribed, too_few_cores
from netopt.mpi.environment import announced_size, launched, load_mpi, version_of
from netopt.mpi.stalls import MissingRanks

T = TypeVar("T")

_PIECE_BYTES = 2**22
_MESSAGE_BYTES = 2**30  # Open MPI refuses a count or an offset of 2**31
#: After a yield of more than so many seconds, ranks that share cores nap for so many pauses.
LONG_YIELD, NAPS = 1e-3, 300


class FailedElsewhere(RuntimeError):
    """What the other ranks raise for an exception on one."""


def _report_of(error: Exception, rank: int) -> tuple[type[Exception], str, int]:
    for kind in (InputError, OutputError):
        if isinstance(error, kind):
            return kind, str(error), rank
    return FailedElsewhere, f"Rank {rank} failed:\n{''.join(traceback.format_exception(error))}", rank


class World:
    """A communicator, or a process on its own. Every method is collective."""

    def __init__(self, comm: Any = None, alone: bool = False) -> None:
        self.mpi: Any = None
        self.comm: Any = None
        self.rank = 0
        self.size = 1
        self._naps = 0
        #: The cores that each of this host's ranks may run on, and whether some have to share one.
        self._host_masks = [allowed_cores()]
        self.crowded = oversubscribed()
        if comm is not None or (launched() and not alone):
            self.mpi = load_mpi()
            self._join(comm)

    def _join(self, given: Any) -> None:
        if given is not None and not (isinstance(given, self.mpi.Intracomm) and given):
            raise InputError(f"comm is {given!r}. Pass an mpi4py intracommunicator, such as MPI.COMM_WORLD.")
        comm = self.mpi.COMM_WORLD if given is None else given
        announced = announced_size() or 1
        if given is None and comm.size == 1 and announced > 1:
            raise InputError(
                f"The launcher started {announced} processes, but {self.version()} sees each of them alone: "
                "the launcher belongs to another MPI. Use netopt run -n, or that library's own mpiexec; "
                "with srun, add --mpi=pmi2 or --mpi=pmix."
            )
        if comm.size > 1:
            self.comm = comm.Dup()  # so that no message meets one of the caller's
            self.comm.Set_errhandler(self.mpi.ERRORS_ARE_FATAL)  # kernels do not look at return codes
            self.rank = comm.rank
            self.size = comm.size
            self._missing_ranks = MissingRanks(self.mpi, self.comm)
            host = socket.gethostname()
            self._host_masks = [mask for name, mask in self.all_gather((host, allowed_cores())) if name == host]
            self.crowded = self.crowded or too_few_cores(self._host_masks)

    @property
    def host_ranks(self) -> int:
        """The number of ranks on this host."""
        return len(self._host_masks)

    @property
    def host_cores(self) -> int:
        """The number of cores that the ranks on this host may use between them."""
        return count_cores(self._host_masks)

    def __enter__(self) -> "World":
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: object) -> None:
        """An error that the ranks have not agreed on ends them all, or the others would wait for ever."""
        if self.comm is None:
            return
        if error is not None and not getattr(error, "agreed", False):
            self._abort(error)
        self._missing_ranks.close()
        self.comm.Free()

    def _abort(self, error: BaseException) -> NoReturn:
        interrupted = isinstance(error, KeyboardInterrupt)
        if not interrupted:
            report = "".join(traceback.format_exception(error))
            sys.stdout.flush()
            sys.stderr.write(f"netopt: rank {self.rank} of {self.size} failed, so all ranks stop.\n{report}")
            sys.stderr.flush()
            time.sleep(0.2)  # for the launcher to pass the text on
        self.comm.Abort(130 if interrupted else 1)
        raise SystemExit(1)

    def version(self) -> str | None:
        return self.mpi and version_of(self.mpi)

    @contextlib.contextmanager
    def agreeing(self, long_wait: bool = False) -> Iterator[None]:
        """Raise an exception of any rank on all of them. The block itself must not communicate.

        `long_wait` is for a block in which one rank is known to take long, so that no wait for it is reported.
        """
        found = None
        try:
            yield
        except Exception as error:
            found = error
        if long_wait:
            self.meet(long_wait)
        reports = self.all_gather(found and _report_of(found, self.rank))
        if first := next(filter(None, reports), None):
            kind, message, rank = first
            agreed = found if found is not None and rank == self.rank else kind(message)
            agreed.agreed = True  # type: ignore[attr-defined]
            raise agreed

    def meet(self, long_wait: bool = False) -> None:
        """A barrier that sleeps, and so leaves the cores to a rank that compiles, reads or writes."""
        if self.comm is not None:
            self._wait(self.comm.Ibarrier(), sleeping=True, long_wait=long_wait)

    def from_root(self, value: T | None) -> T:
        if self.comm is None:
            return value  # type: ignore[return-value]
        mine, sizes = self._pickled(value if self.rank == 0 else None)
        data = memoryview(bytearray(mine if self.rank == 0 else sizes[0]))
        for first in range(0, len(data), _MESSAGE_BYTES):
            self._wait(self.comm.Ibcast([data[first : first + _MESSAGE_BYTES], self.mpi.BYTE]))
        return pickle.loads(data)

    def gather(self, value: T) -> list[T]:
        """Every rank's value on rank 0, and nothing on the others."""
        return [value] if self.comm is None else self._gathered(value, self.comm.Igatherv, self.rank == 0)

    def all_gather(self, value: T) -> list[T]:
        return [value] if self.comm is None else self._gathered(value, self.comm.Iallgatherv, True)

    def _pickled(self, value: Any) -> tuple[bytes, list[int]]:
        """With every rank's size. mpi4py's own calls for objects block, which is slow where ranks share cores."""
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        sizes = array.array("q", [0] * self.size)
        sizes[self.rank] = len(data)
        self._wait(self.comm.Iallgather(self.mpi.IN_PLACE, sizes), sleeping=True)
        return data, list(sizes)

    def _gathered(self, value: T, start: Any, receiving: bool) -> list[T]:
        """The ranks' pickles are laid end to end, and each call of `start` gathers one piece of that."""
        mine, sizes = self._pickled(value)
        spans = list(itertools.pairwise(itertools.accumulate(sizes, initial=0)))
        data = memoryview(bytearray(sum(sizes) * receiving))
        unsent = memoryview(mine)
        for low in range(0, sum(sizes), _MESSAGE_BYTES):
            high = low + _MESSAGE_BYTES
            counts = [max(0, min(end, high) - max(first, low)) for first, end in spans]
            outgoing = [unsent[: counts[self.rank]], self.mpi.BYTE]
            incoming = [data[low:high], counts, self.mpi.BYTE] if receiving else None
            self._wait(start(outgoing, incoming))
            unsent = unsent[counts[self.rank] :]
        return [pickle.loads(data[first:end]) for first, end in spans] if receiving else []

    def collect(self, places: Any, rows: Any, everywhere: bool = False) -> Any:
        """One array with each rank's rows at their places, on rank 0 or `everywhere`.

        It travels in pieces, so that no message is huge and nothing is held twice.
        """
        import numpy as np

        counts = self.all_gather(len(rows))
        step = max(1, _PIECE_BYTES // self.size // (8 + 8 * math.prod(rows.shape[1:])))
        whole = np.empty((sum(counts), *rows.shape[1:]), rows.dtype) if everywhere or self.rank == 0 else None
        for first in range(0, max(counts), step):
            piece = places[first : first + step], rows[first : first + step]
            for their_places, their_rows in self.all_gather(piece) if everywhere else self.gather(piece):
                whole[their_places] = their_rows  # type: ignore[index]
        return whole

    def add_up(self, terms: Any) -> Any:
        """The exact sum of each column over the rows of all ranks. `terms` is a matrix, or yields pieces of one."""
        from netopt.compiled import exact

        limbs: Any = sum(map(exact.column_sums, [terms] if hasattr(terms, "shape") else terms))
        self.meet()
        self.add_everywhere(limbs)
        return exact.rounded(limbs)

    # The rest runs between steps, on NumPy buffers.

    def add_everywhere(self, integers: Any) -> None:
        if self.comm is not None:
            self._wait(self.comm.Iallreduce(self.mpi.IN_PLACE, integers))

    def report(self, integers: Any, maxima: Any) -> None:
        """Leave the ranks' sum of `integers`, and their largest `maxima`, on rank 0."""
        if self.comm is not None:
            self._wait(self._reduce(integers, self.mpi.SUM), self._reduce(maxima, self.mpi.MAX))

    def _reduce(self, values: Any, operation: Any) -> Any:
        ends = (self.mpi.IN_PLACE, values) if self.rank == 0 else (values, None)
        return self.comm.Ireduce(*ends, op=operation)

    def swap(self, outgoing: Any, incoming: Any) -> None:
        """An all-to-all of one item for each rank."""
        self._wait(self.comm.Ialltoall(outgoing, incoming))

    def swap_pieces(self, outgoing: Any, sent: Any, incoming: Any, received: Any) -> None:
        """An all-to-all of consecutive pieces with these sizes."""
        self._wait(self.comm.Ialltoallv([outgoing, sent], [incoming, received]))

    def _wait(self, *requests: Any, sleeping: bool = False, long_wait: bool = False) -> None:
        """It gives up the core meanwhile, since there may be more ranks than cores."""
        began = time.monotonic()
        long = False
        while not self.mpi.Request.Testall(requests):
            waited = time.monotonic() - began
            if waited > 0.05 and not long_wait:
                if not long:
                    self._missing_ranks.begin(began)
                long = True
                self._missing_ranks.tend()
            time.sleep(0.001) if waited > (0.005 if sleeping else 0.5) else self._pause()

    def _pause(self) -> None:
        """A yield is quickest among ranks. But another busy program then keeps the core for its whole turn, so ranks
        that share cores take the shortest naps for a while once that has happened."""
        if self._naps > 0:
            self._naps -= 1
            time.sleep(1e-6)
            return
        began = time.monotonic()
        os.sched_yield()
        if self.crowded and time.monotonic() - began > LONG_YIELD:
            self._naps = NAPS

    def place_among_groups(self, size: int) -> tuple[int, int]:
        """This rank's group of `size` consecutive ranks, and how many there are. The last takes the ranks left over."""
        count = max(self.size // size, 1)
        return min(self.rank // size, count - 1), count

    @contextlib.contextmanager
    def groups(self, size: int) -> Iterator["World"]:
        """That group, as a world of its own."""
        if self.comm is None:
            yield self
            return
        part = self.comm.Split(self.place_among_groups(size)[0])
        with World(part) as group:
            group.crowded = self.crowded  # it shares the cores with the other groups
            yield group
        part.Free()
