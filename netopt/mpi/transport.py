"""Data messages between ranks, sent from compiled code.

Every value that a node passes to a neighbour on another rank goes through `start_send`. A kernel starts its sends and
receives, and then calls `finish` to wait for them all. `carry` does both for a single message.

A wave can be a microsecond's work, less than a call through Python. So kernels call MPI_Isend, MPI_Irecv
and MPI_Test themselves, in the library that mpi4py loaded and on the communicator that it made.
"""

import ctypes
import time
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.callbacks import address_of
from netopt.compiled.jit import inline, routine
from netopt.compiled.native import call
from netopt.mpi.world import LONG_YIELD, NAPS, World

_TAG = 0  # messages between two ranks keep their order, so one tag serves
_POLLS_BEFORE_YIELD = 20
_MONOTONIC = getattr(time, "CLOCK_MONOTONIC", 0)  # Windows has none, and its one rank never waits
_FLOAT_BYTES = 8

#: Places in `Transport.state`:
_PENDING = 0  # the number of requests that were started and are not finished
_AWAITED = 1  # during a long wait, 1 + the rank that is waited for, and otherwise 0
_WAITS = 2  # the number of long waits so far
_FLOATS = 3  # the number of floats sent so far
_CROWDED = 4  # 1 if ranks share cores
_NAPS = 5  # the number of coming pauses that sleep instead of yielding
_YIELD = 6  # the address of sched_yield
_SLEEP = 7  # the address of usleep
_CLOCK = 8  # the address of clock_gettime
_BEFORE = 9  # the time before a yield, as seconds and nanoseconds
_AFTER = 11  # the time after a yield, as seconds and nanoseconds
_DONE = 13  # the flag that MPI_Test sets
_STATUS = 14  # the MPI_Status that MPI_Test fills
_STATE_LENGTH = _STATUS + 12  # enough for the MPI_Status of any library


class Transport(NamedTuple):
    """What a kernel needs to send and receive: MPI's functions and handles, and this rank's open requests."""

    isend: np.uint64  # the address of MPI_Isend
    irecv: np.uint64  # the address of MPI_Irecv
    test: np.uint64  # the address of MPI_Test
    # Handles are ints in MPICH and pointers in Open MPI. A register holds either.
    comm: np.uint64  # the handle of the communicator
    double: np.uint64  # the handle of MPI_DOUBLE
    requests: Array  # the handles of the open requests: at most one send and one receive for each rank
    peers: Array  # the other rank of each open request
    state: Array  # counters and scratch space, at the places named above
    sent: Array  # the number of messages sent to each rank


def connect(world: World) -> Transport:
    """Return a transport between the ranks of `world`. A single rank never sends, so its addresses are all 0."""
    alone = world.comm is None

    def address(name: str) -> np.uint64:
        return np.uint64(0 if alone else _address(name, world.mpi.__file__))

    state = np.zeros(_STATE_LENGTH, np.int64)
    state[_YIELD] = address("sched_yield")
    state[_SLEEP] = address("usleep")
    state[_CLOCK] = address("clock_gettime")
    state[_CROWDED] = world.crowded
    return Transport(
        isend=address("MPI_Isend"),
        irecv=address("MPI_Irecv"),
        test=address("MPI_Test"),
        comm=np.uint64(0) if alone else _handle(world.comm),
        double=np.uint64(0) if alone else _handle(world.mpi.DOUBLE),
        requests=np.zeros(2 * world.size, np.uint64),
        peers=np.zeros(2 * world.size, np.int64),
        state=state,
        sent=np.zeros(world.size, np.int64),
    )


def _handle(mpi_object: Any) -> np.uint64:
    """Return the bits of an object's C handle, which may be a negative int."""
    return np.uint64(mpi_object.handle % 2**64)


def _address(name: str, extension: str) -> int:
    """Look a function up as the dynamic linker does for mpi4py, so that a preloaded profiler sees the calls."""
    function = getattr(ctypes.CDLL(None), name, None) or getattr(ctypes.CDLL(extension), name)
    return address_of(function)


@inline
def _start(transport: Transport, function: np.uint64, floats: Array, rank: int) -> None:
    """Call MPI_Isend or MPI_Irecv, which take the same arguments, and keep the request for `finish`."""
    request = transport.requests[transport.state[_PENDING] :]
    transport.peers[transport.state[_PENDING]] = rank
    transport.state[_PENDING] += 1
    call(
        function,
        (floats, np.int32(floats.size), transport.double, np.int32(rank), np.int32(_TAG), transport.comm, request),
    )


@inline
def start_send(transport: Transport, floats: Array, rank: int) -> None:
    """Start to send `floats` to `rank`, and count the message. They must not change until `finish` returns."""
    transport.sent[rank] += 1
    transport.state[_FLOATS] += floats.size
    _start(transport, transport.isend, floats, rank)


@inline
def start_receive(transport: Transport, floats: Array, rank: int) -> None:
    """Start to receive the next message from `rank` into `floats`. It is there once `finish` returns."""
    _start(transport, transport.irecv, floats, rank)


@routine
def _pause(state: Array) -> None:
    """Give up the core for a moment. This is the compiled form of `World._pause`."""
    yield_core = np.uint64(state[_YIELD])
    sleep = np.uint64(state[_SLEEP])
    clock = np.uint64(state[_CLOCK])
    if state[_NAPS] > 0:
        state[_NAPS] -= 1
        call(sleep, (np.uint32(1),))
        return
    call(clock, (np.int32(_MONOTONIC), state[_BEFORE:]))
    call(yield_core, ())
    call(clock, (np.int32(_MONOTONIC), state[_AFTER:]))
    seconds = state[_AFTER] - state[_BEFORE] + 1e-9 * (state[_AFTER + 1] - state[_BEFORE + 1])
    if state[_CROWDED] and seconds > LONG_YIELD:
        state[_NAPS] = NAPS


@inline
def finish(transport: Transport) -> None:
    """Wait for all sends and receives that were started.

    A wait that lasts gives up the core, which the other rank may need.
    """
    state = transport.state
    for k in range(state[_PENDING]):
        state[_DONE] = 0
        polls = 0
        while not state[_DONE]:
            if polls > _POLLS_BEFORE_YIELD:
                state[_WAITS] += polls == _POLLS_BEFORE_YIELD + 1  # once for each long wait
                state[_AWAITED] = transport.peers[k] + 1
                _pause(state)
            call(transport.test, (transport.requests[k:], state[_DONE:], state[_STATUS:]))
            polls += 1
    state[_PENDING] = 0
    state[_AWAITED] = 0


def bytes_sent(transport: Transport) -> int:
    """Return the size of all data messages that this rank has sent."""
    return _FLOAT_BYTES * int(transport.state[_FLOATS])


def awaited(transport: Transport) -> tuple[int, int] | None:
    """Return the rank that a kernel is waiting for and the number of this wait, or None if there is no long wait."""
    peer, wait = transport.state[[_AWAITED, _WAITS]].tolist()
    return (peer - 1, wait) if peer else None


@routine
def carry(transport: Transport, floats: Array, sender: int, receiver: int, rank: int) -> None:
    """Pass `floats` from the rank `sender` to the rank `receiver`, and wait until that is done.

    `rank` is the caller's own. Nothing happens if it is neither of the two, or both.
    """
    if (sender == rank) != (receiver == rank):
        if sender == rank:
            start_send(transport, floats, receiver)
        else:
            start_receive(transport, floats, sender)
        finish(transport)
