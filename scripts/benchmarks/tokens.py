"""Measure passes of MC-DCA and MC-BCD against scikit-learn's solvers, in turns within one run, and their memory.

A pass is an epoch: on average, it updates every row or every column once.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from common import TIMEOUT, print_head, print_row, require
from scipy import sparse
from sklearn import datasets, linear_model, svm

import netopt

ROWS = 100_000
FEATURES = 10_000
DENSITY = 0.005
PASSES = 10
STRENGTH = 1e-4

#: Run in a process of its own: the rise of its peak memory over a small run's, from loading the data to the result.
MEMORY = """
import sys, numpy as np, networkx as nx, netopt
from scipy import sparse

def megabytes(name):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(name)) / 1024

folder, kind, source = sys.argv[1:]
config = {"graph": {"kind": "ring", "nodes": 20}, "problem": {"kind": kind, "features": 600}, "stop": {"epochs": 3}}
netopt.run(config)
open("/proc/self/clear_refs", "w").write("5")
before = megabytes("VmRSS")
if source == "file":
    netopt.run({**config, "problem": {"kind": kind, "file": f"{folder}/data.svm"}})
else:
    problem = {"svm": netopt.SVM, "lasso": netopt.Lasso}[kind]
    data = sparse.load_npz(f"{folder}/data.npz"), np.load(f"{folder}/labels.npy")
    netopt.solve(nx.cycle_graph(20), problem(*data), stop=netopt.Stop(epochs=3))
print(megabytes("VmHWM") - before)
"""


def their_pass(model: Callable[[int], Any], features: Any, targets: np.ndarray) -> float:
    """Milliseconds, from the difference of two fits, which leaves out their set-up."""
    seconds = []
    for passes in (1, 1 + PASSES):
        began = time.perf_counter()
        fitted = model(passes).fit(features, targets)
        seconds.append(time.perf_counter() - began)
        assert fitted.n_iter_ == passes
    return (seconds[1] - seconds[0]) / PASSES * 1e3


def our_pass(graph: nx.Graph, problem: Any) -> float:
    """Milliseconds, from the difference of two runs too, since both sides end by evaluating their objective."""
    few, many = (
        netopt.solve(graph, problem, stop=netopt.Stop(epochs=passes), record=netopt.Record(every=passes)).summary
        for passes in (1, 1 + PASSES)
    )
    return (many["solve_seconds"] - few["solve_seconds"]) / PASSES * 1e3


def require_same_weights(name: str, problem: Any, model: Callable[[int], Any], features: Any, targets: Any) -> None:
    theirs = model(60).fit(features, targets).coef_.ravel()
    ours = netopt.solve(
        nx.complete_graph(100), problem, stop=netopt.Stop(epochs=150), record=netopt.Record(every=150)
    ).x
    require(np.linalg.norm(ours - theirs) < 0.02 * np.linalg.norm(theirs), name)


def speed(features: Any, targets: np.ndarray, rounds: int) -> None:
    def dual(passes: int) -> Any:
        return svm.LinearSVC(loss="hinge", C=1 / (STRENGTH * ROWS), fit_intercept=False, tol=1e-15, max_iter=passes)

    def lasso(passes: int) -> Any:
        return linear_model.Lasso(STRENGTH, fit_intercept=False, tol=1e-15, max_iter=passes)

    labels = np.sign(targets)
    cases = [
        ("MC-DCA, SVM", netopt.SVM(features, labels, lambda_=STRENGTH), ROWS, (dual, features, labels)),
        (
            "MC-BCD, lasso",
            netopt.Lasso(features, targets, lambda_=STRENGTH),
            FEATURES,
            (lasso, features.tocsc(), targets),
        ),
    ]
    print_head("One rank", "netopt, ms a pass", "scikit-learn", "Time against scikit-learn", "Target")
    for name, problem, items, theirs in cases:
        require_same_weights(name, problem, *theirs)
        for nodes in (100, items):
            graph = nx.random_regular_graph(4, nodes, seed=0)
            print_row(
                f"{name}, {nodes:,} nodes",
                [(our_pass(graph, problem), their_pass(*theirs)) for _ in range(rounds)],
                "1",
            )


def memory(features: Any, labels: np.ndarray) -> None:
    size = (features.data.nbytes + features.indices.nbytes + features.indptr.nbytes + labels.nbytes) / 2**20
    print(f"\n| Peak memory over the data's {size:.0f} MiB, the data included | From arrays | From a LIBSVM file |")
    print("| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "data.npz"), features, compressed=False)
        np.save(Path(folder, "labels.npy"), labels)
        datasets.dump_svmlight_file(features, labels, f"{folder}/data.svm")
        for kind in ("svm", "lasso"):
            commands = ([sys.executable, "-c", MEMORY, folder, kind, source] for source in ("arrays", "file"))
            ratios = [float(subprocess.check_output(command, timeout=TIMEOUT)) / size for command in commands]
            print(f"| {kind} | {ratios[0]:.2f} | {ratios[1]:.2f} |")


def tokens(rounds: int) -> None:
    rng = np.random.default_rng(0)
    warnings.filterwarnings("ignore", module="sklearn")  # a few passes do not converge
    features = sparse.random_array(
        (ROWS, FEATURES), density=DENSITY, format="csr", rng=rng, data_sampler=rng.standard_normal
    )
    targets = features @ rng.standard_normal(FEATURES) + rng.standard_normal(ROWS)
    speed(features, targets, rounds)
    memory(features, np.sign(targets))
