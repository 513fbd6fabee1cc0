"""Optimisation over networks, simulated on MPI with real messages along the edges.

The names below are the whole public interface. They load on first use, and importing starts no MPI.
"""

from typing import TYPE_CHECKING, Any

from netopt.errors import InputError
from netopt.mpi import environment as _environment
from netopt.version import __version__

if TYPE_CHECKING:
    from netopt.public import *  # noqa: F403

if _environment.launched():
    _environment.use_one_thread()

_LAZY = (
    "solve",
    "run",
    "resume",
    "check",
    "design",
    "reproduce",
    "read_graph",
    "load",
    "plot",
    "compare",
    "report",
    "Result",
    "Sweep",
    "Stop",
    "Record",
    "Checkpoint",
    "Links",
    "Allocation",
    "Cost",
    "Quadratic",
    "XiaoBoyd",
    "Dispatch",
    "Consensus",
    "Projection",
    "RCD",
    "AcceleratedRCD",
    "ProjectedGradient",
    "CenterFree",
    "Ridge",
    "Logistic",
    "SVM",
    "Lasso",
    "ElasticNet",
    "PolicyEvaluation",
    "ResourcePenalty",
    "Smooth",
    "MCBCD",
    "MCDCA",
    "EmpiricalMCDCA",
    "SDCA",
    "RandomBCD",
    "GreedyCD",
    "AcceleratedBCD",
    "DGD",
    "EXTRA",
    "PGEXTRA",
    "GradientTracking",
    "ADMM",
    "PushSum",
    "PushDIGing",
    "Gossip",
    "RoundMethod",
    "PathMethod",
    "WalkMethod",
)
__all__ = ["InputError", "__version__", *_LAZY]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'netopt' has no attribute {name!r}")
    import netopt.public

    return getattr(netopt.public, name)


def __dir__() -> list[str]:
    return list(__all__)
