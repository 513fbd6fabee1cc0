"""The cores that ranks may run on, and whether there are enough.

A set of cores is a mask, with a bit for each core.
"""

import functools
import operator
import os
from collections.abc import Sequence

from netopt.mpi.environment import announced_host_size


def allowed_cores() -> int:
    """Return the mask of this process, which a launcher, a batch system or `taskset` may have narrowed."""
    if hasattr(os, "sched_getaffinity"):
        return sum(1 << core for core in os.sched_getaffinity(0))
    return (1 << (os.cpu_count() or 1)) - 1


def count_cores(masks: Sequence[int]) -> int:
    """Return the number of cores that are in any of the masks."""
    return functools.reduce(operator.or_, masks).bit_count()


def too_few_cores(masks: Sequence[int]) -> bool:
    """Return whether ranks with these masks outnumber their cores.

    That may hold for all of them together, or for those that are confined to one rank's mask.
    """
    if len(masks) > count_cores(masks):
        return True
    for mask in set(masks):
        confined_ranks = sum((other | mask) == mask for other in masks)
        if confined_ranks > mask.bit_count():
            return True
    return False


def oversubscribed() -> bool:
    """Return whether the launcher put more ranks on this host than it has cores, in all communicators together."""
    return announced_host_size() > (os.cpu_count() or 1)
