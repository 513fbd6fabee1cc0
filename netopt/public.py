"""The names that `netopt` loads on first use."""
# ruff: noqa: F401

from netopt.api import check, compare, design, load, plot, read_graph, report, reproduce, resume, run, solve
from netopt.engine.schedule import Checkpoint, Record, Stop
from netopt.methods.accelerated_bcd import AcceleratedBCD
from netopt.methods.accelerated_rcd import AcceleratedRCD
from netopt.methods.admm import ADMM
from netopt.methods.baselines import CenterFree, ProjectedGradient
from netopt.methods.custom import PathMethod, RoundMethod, WalkMethod
from netopt.methods.dca import MCDCA, SDCA, EmpiricalMCDCA
from netopt.methods.gossip import Gossip
from netopt.methods.mc_bcd import MCBCD
from netopt.methods.mixing import DGD, EXTRA, PGEXTRA, GradientTracking
from netopt.methods.push import PushDIGing, PushSum
from netopt.methods.rcd import RCD
from netopt.methods.routed import GreedyCD, RandomBCD
from netopt.network.links import Links
from netopt.problems.agreement import Consensus, Projection
from netopt.problems.allocation import Allocation
from netopt.problems.costs import Cost
from netopt.problems.dispatch import Dispatch
from netopt.problems.learning import SVM, ElasticNet, Lasso, Logistic, Ridge
from netopt.problems.policy import PolicyEvaluation
from netopt.problems.quadratic import Quadratic
from netopt.problems.resources import ResourcePenalty
from netopt.problems.smooth import Smooth
from netopt.problems.xiao_boyd import XiaoBoyd
from netopt.results.result import Result
from netopt.results.sweep import Sweep
