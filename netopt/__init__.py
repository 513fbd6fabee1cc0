"""Optimisation over networks, simulated on MPI with real messages along the edges.

The names below are the whole public interface. They load on first use, and importing starts no MPI.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from netopt.engine.world import launched as _launched
from netopt.errors import InputError
from netopt.version import __version__

if TYPE_CHECKING:
    from netopt.api import check, read_graph, run, solve
    from netopt.engine.schedule import Record, Stop
    from netopt.methods.rcd import RCD
    from netopt.problems.allocation import Allocation
    from netopt.problems.costs import Cost
    from netopt.problems.quadratic import Quadratic
    from netopt.problems.xiao_boyd import XiaoBoyd
    from netopt.results.result import Result

__all__ = [
    "RCD", "Allocation", "Cost", "InputError", "Quadratic", "Record", "Result", "Stop", "XiaoBoyd",
    "__version__", "check", "read_graph", "run", "solve",
]  # fmt: skip

_HOMES = {
    "Quadratic": "netopt.problems.quadratic",
    "XiaoBoyd": "netopt.problems.xiao_boyd",
}

if _launched():
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # or every rank starts a BLAS thread for every core


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'netopt' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "netopt.api")), name)


def __dir__() -> list[str]:
    return list(__all__)
