"""Objects that travel in pieces, and ranks that share cores."""

import os
import sys

import pytest
from processes import finished

from netopt.mpi.cores import too_few_cores

IN_PIECES = """
import random
from mpi4py import MPI
from netopt.mpi import world as module

class Limited(MPI.Intracomm):
    '''Refuses a long message, as Open MPI does at 2 GiB.'''
    def Ibcast(self, buffer):
        assert len(buffer[0]) <= limit
        return super().Ibcast(buffer)
    def Igatherv(self, outgoing, incoming):
        assert len(outgoing[0]) <= limit and (incoming is None or sum(incoming[1]) <= limit)
        return super().Igatherv(outgoing, incoming)
    def Iallgatherv(self, outgoing, incoming):
        assert sum(incoming[1]) <= limit
        return super().Iallgatherv(outgoing, incoming)

with module.World() as world:
    world.comm = Limited(world.comm)
    for limit in (7, 64, 1000):
        module._MESSAGE_BYTES = limit
        for sizes in ([0, 0, 0], [2500, 1, 46], [3, 2000, 0], [982, 982, 982]):
            values = [random.Random(rank).randbytes(size) for rank, size in enumerate(sizes)]
            assert world.from_root(values if world.rank == 0 else None) == values
            assert world.all_gather(values[world.rank]) == values
            assert world.gather(values[world.rank]) == (values if world.rank == 0 else [])
    print("whole")
"""


@pytest.mark.launches
@pytest.mark.each_library
def test_objects_longer_than_a_message_arrive_whole():
    done = finished([sys.executable, "-c", IN_PIECES], ranks=3)
    assert done.stdout.count("whole") == 3, done.stderr


@pytest.mark.parametrize(
    ("masks", "crowded"),
    [
        ([0b1], False),
        ([0b01, 0b10], False),
        ([0b11, 0b11], False),
        ([0b0011, 0b0011, 0b1100, 0b1100], False),
        ([0b01, 0b01], True),
        ([0b11, 0b11, 0b11], True),
        ([0b0001, 0b0001, 0b1110], True),
        ([0b011, 0b011, 0b110, 0b101], True),
    ],
)
def test_ranks_are_crowded_when_they_outnumber_the_cores_that_they_may_use(masks, crowded):
    assert too_few_cores(masks) == crowded


PINNED = """
import os, sys
from netopt.mpi.environment import announced_rank
from netopt.mpi.world import World

os.sched_setaffinity(0, {int(sys.argv[1 + announced_rank()])})
with World() as world, world.groups(1) as group:
    os.write(1, f"<{world.crowded} {group.crowded} {world.host_cores}>".encode())
"""
CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


@pytest.mark.launches
@pytest.mark.each_library
@pytest.mark.skipif(len(CORES) < 2, reason="needs two cores to pin ranks to")
@pytest.mark.parametrize(("second", "seen"), [(0, "<True True 1>"), (1, "<False False 2>")])
def test_pinned_ranks_are_crowded_only_on_the_same_core(second, seen):
    done = finished([sys.executable, "-c", PINNED, CORES[0], CORES[second]], ranks=2)
    assert done.stdout == 2 * seen, done.stderr
