"""Data messages between ranks, sent from compiled code.

A wave can be a microsecond's work, less than a call through Python. So kernels call MPI_Isend, MPI_Irecv
and MPI_Test themselves, in the library that mpi4py loaded and on the communicator that it made.
"""

import ctypes
import time
from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.callbacks import address_of
from netopt.compiled.jit import inline, routine
from netopt.compiled.native import call
from netopt.mpi.world import LONG_YIELD, NAPS, World

_TAG = 0  # messages between two ranks keep their order, so one tag serves
_POLLS_BEFORE_YIELD = 20
_MONOTONIC = getattr(time, "CLOCK_MONOTONIC", 0)  # Windows has none, and its one rank never waits

#: Places in a wire's state:
_PENDING = 0  # the number of requests
_AWAITED = 1  # 1 + the rank, during a long wait
_WAITS = 2  # the long ones so far
_FLOATS = 3  # sent so far
_CROWDED, _NAPS = 4, 5  # see `World._pause`
_YIELD, _SLEEP, _CLOCK = 6, 7, 8  # the addresses of sched_yield, usleep and clock_gettime
_BEFORE, _AFTER = 9, 11  # two times
_DONE, _STATUS = 13, 14  # what MPI_Test returns


class Transport(NamedTuple):
    isend: np.uint64  # the addresses of C functions
    irecv: np.uint64
    test: np.uint64
    comm: np.uint64  # handles, which are ints in MPICH and pointers in Open MPI; a register holds either
    double: np.uint64
    requests: Array
    peers: Array  # of the requests
    state: Array
    sent: Array  # the number of messages sent to each rank


def connect(world: World) -> Transport:
    words = [0] * 8
    if world.comm is not None:
        names = ("MPI_Isend", "MPI_Irecv", "MPI_Test", "sched_yield", "usleep", "clock_gettime")
        words = [_address(name, world.mpi.__file__) for name in names]
        words += [world.comm.handle, world.mpi.DOUBLE.handle]
    isend, irecv, test, *pauses, comm, double = (np.uint64(word % 2**64) for word in words)
    requests = np.zeros(2 * world.size, np.uint64)
    peers = np.zeros(2 * world.size, np.int64)
    state = np.zeros(_STATUS + 12, np.int64)
    state[[_YIELD, _SLEEP, _CLOCK]] = pauses
    state[_CROWDED] = world.crowded
    return Transport(isend, irecv, test, comm, double, requests, peers, state, np.zeros(world.size, np.int64))


def _address(name: str, extension: str) -> int:
    """Look a function up as the dynamic linker does for mpi4py, so that a preloaded profiler sees the calls."""
    function = getattr(ctypes.CDLL(None), name, None) or getattr(ctypes.CDLL(extension), name)
    return address_of(function)


@inline
def _start(transport: Transport, function: np.uint64, floats: Array, rank: int) -> None:
    request = transport.requests[transport.state[_PENDING] :]
    transport.peers[transport.state[_PENDING]] = rank
    transport.state[_PENDING] += 1
    call(
        function,
        (floats, np.int32(floats.size), transport.double, np.int32(rank), np.int32(_TAG), transport.comm, request),
    )


@inline
def start_send(transport: Transport, floats: Array, rank: int) -> None:
    transport.sent[rank] += 1
    transport.state[_FLOATS] += floats.size
    _start(transport, transport.isend, floats, rank)


@inline
def start_receive(transport: Transport, floats: Array, rank: int) -> None:
    _start(transport, transport.irecv, floats, rank)


@routine
def _pause(state: Array) -> None:
    """As `World._pause`."""
    give_way = np.uint64(state[_YIELD])
    sleep = np.uint64(state[_SLEEP])
    clock = np.uint64(state[_CLOCK])
    if state[_NAPS] > 0:
        state[_NAPS] -= 1
        call(sleep, (np.uint32(1),))
        return
    call(clock, (np.int32(_MONOTONIC), state[_BEFORE:]))
    call(give_way, ())
    call(clock, (np.int32(_MONOTONIC), state[_AFTER:]))
    seconds = state[_AFTER] - state[_BEFORE] + 1e-9 * (state[_AFTER + 1] - state[_BEFORE + 1])
    if state[_CROWDED] and seconds > LONG_YIELD:
        state[_NAPS] = NAPS


@inline
def finish(transport: Transport) -> None:
    """Wait for all that was started. A wait that lasts gives up the core, which the other rank may need."""
    state = transport.state
    for k in range(state[_PENDING]):
        state[_DONE] = 0
        polls = 0
        while not state[_DONE]:
            if polls > _POLLS_BEFORE_YIELD:
                state[_WAITS] += polls == _POLLS_BEFORE_YIELD + 1
                state[_AWAITED] = transport.peers[k] + 1
                _pause(state)
            call(transport.test, (transport.requests[k:], state[_DONE:], state[_STATUS:]))
            polls += 1
    state[_PENDING] = state[_AWAITED] = 0


def bytes_sent(transport: Transport) -> int:
    return 8 * int(transport.state[_FLOATS])


def awaited(transport: Transport) -> tuple[int, int] | None:
    """The rank that a kernel waits for, and a number that tells this wait from others."""
    peer, wait = transport.state[[_AWAITED, _WAITS]].tolist()
    return (peer - 1, wait) if peer else None


@routine
def carry(transport: Transport, floats: Array, sender: int, receiver: int, rank: int) -> None:
    """One message from rank to rank, if they differ and this is one of them."""
    if (sender == rank) != (receiver == rank):
        if sender == rank:
            start_send(transport, floats, receiver)
        else:
            start_receive(transport, floats, sender)
        finish(transport)
