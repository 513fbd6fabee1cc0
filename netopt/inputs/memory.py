"""How much memory a run may use, and the refusal of one that needs more."""

import contextlib
import functools
import math
import os
import re
from decimal import Decimal
from pathlib import Path

from netopt.errors import InputError, quoted

try:
    import resource
except ImportError:  # Windows
    resource = None  # type: ignore[assignment]

#: The environment variable with which a user sets the limit.
OVERRIDE = "NETOPT_MEMORY"
_UNITS = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")
_SIZE = re.compile(r"([0-9]+(?:\.[0-9]*)?(?:e\+?[0-9]+)?|inf) *(?:([kmgtp])i?)?b?")
#: The variables in which Open MPI and MPICH give the ranks on this host, and all of them.
_RANK_COUNTS = (("OMPI_COMM_WORLD_LOCAL_SIZE", "OMPI_COMM_WORLD_SIZE"), ("MPI_LOCALNRANKS", "PMI_SIZE"))


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Refuse `what` if it cannot fit. `needed_bytes` must err on the low side, and `remedy` is a sentence."""
    available, origin = available_memory()
    if needed_bytes > available:
        raise InputError(
            f"{what} needs at least {in_units(needed_bytes)} of memory, and {origin} {in_units(available)}. {remedy}"
        )


def available_memory() -> tuple[float, str]:
    """Return the bytes that a run may use, and the words that say who sets them."""
    given = os.environ.get(OVERRIDE, "").strip()
    if not given:
        return machine_memory()
    size = _SIZE.fullmatch(given.lower())
    if not size:
        raise InputError(f"{OVERRIDE} is {quoted(given)}. Set it to a size such as 16G, or to inf for no limit.")
    number, prefix = size.groups()
    power = "kmgtp".index(prefix) + 1 if prefix else 0
    return float(number) * 1024**power, f"{OVERRIDE} allows"


@functools.cache
def machine_memory(root: Path = Path("/")) -> tuple[float, str]:
    """Return what `available_memory` does, by the limits of the machine, the cgroups and ulimit.

    Swap counts, and so does memory that is not free now: a run that could fit is let through.
    """
    sizes = {name: 1024 * int(size) for name, size in re.findall(r"(\w+): +([0-9]+) kB", _read(root / "proc/meminfo"))}
    memory = sizes.get("MemTotal") or _physical_memory()
    swap = sizes.get("SwapTotal", 0)
    groups = _control_groups(root)

    def least(*names: str) -> float:
        """Return the lowest limit in the files with these names, in any of the cgroups."""
        limits = (_read(group / name).strip() for group in groups for name in names)
        return min((int(limit) for limit in limits if limit.isdigit()), default=math.inf)

    confined = least("memory.max", "memory.limit_in_bytes") + min(swap, least("memory.swap.max"))
    limits = [
        (memory + swap, "this machine has"),
        (min(confined, least("memory.memsw.limit_in_bytes")), "this job or container may use"),
        (_address_space(), "ulimit -v allows"),
    ]
    return min(limits, key=lambda limit: limit[0])


def _physical_memory() -> float:
    if not hasattr(os, "sysconf"):  # Windows
        return math.inf
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _address_space() -> float:
    if resource is None:
        return math.inf
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _control_groups(root: Path) -> list[Path]:
    """Return the folders of this process's cgroups, of either version, and of those above them.

    Slurm sets its limit on a group further up.
    """
    folders = []
    for controllers, name in re.findall(r"(?m)^[0-9]+:([^:]*):/(.*)", _read(root / "proc/self/cgroup")):
        if not controllers or "memory" in controllers.split(","):
            folders += [root / "sys/fs/cgroup" / controllers / group for group in (name, *Path(name).parents)]
    return folders


def _read(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def host_share() -> float:
    """Return the part of a run's ranks, and so of its state, that the launcher has put on this host."""

    def count(name: str) -> int:
        text = os.environ.get(name, "")
        return int(text) if text.isdecimal() else 0

    for local, everywhere in _RANK_COUNTS:
        if 0 < count(local) <= count(everywhere):
            return count(local) / count(everywhere)
    return 1 / max(count("SLURM_STEP_NUM_NODES"), 1)


def in_units(size: float) -> str:
    """Write a number of bytes with its unit: '512 bytes', '1.5 GiB'."""
    power = sum(size >= 1024**k for k in range(1, len(_UNITS)))
    scaled = Decimal(size) / 1024**power
    number = f"{scaled:,.1f}".removesuffix(".0") if scaled < 10**6 else f"{scaled:.1e}"
    return f"{number} {_UNITS[power]}"
