"""Gradient tracking on a ring, with quadratic costs in two dimensions, against a NumPy loop and three other tools."""

import time
from pathlib import Path

import networkx as nx
import numpy as np
from common import answer_of, print_head, print_row, require
from peers import STEP, instance

import netopt

peers_folder: Path | None = None
#: The rounds that each side takes. DISROPT needs a process for each node, so it gets a ring of four.
PEERS = {"tvopt": (None, 20), "decent-bench": (None, 5), "DISROPT": (4, 300)}


def ours(nodes: int, rounds: int) -> tuple[float, np.ndarray]:
    """Nanoseconds for a node's update, and the mean of the estimates."""
    options = {"stop": netopt.Stop(steps=rounds), "record": netopt.Record(every=1e9)}
    result = netopt.solve(
        nx.cycle_graph(nodes), netopt.Quadratic(*instance(nodes)), netopt.GradientTracking(step=STEP), **options
    )
    return result.summary["solve_seconds"] / rounds / nodes * 1e9, result.x


def numpy_loop(nodes: int, rounds: int) -> tuple[float, np.ndarray]:
    from scipy import sparse

    (a, c) = instance(nodes)
    x = np.zeros((nodes, 2))
    mix = sparse.eye_array(nodes, format="csr") * (2 / 3) + nx.to_scipy_sparse_array(nx.cycle_graph(nodes)) / 6
    y = gradients = a * (x - c)
    began = time.perf_counter()
    for _ in range(rounds):
        x = mix @ (x - STEP * y)
        earlier = gradients
        gradients = a * (x - c)
        y = mix @ y + gradients - earlier
    return (time.perf_counter() - began) / rounds / nodes * 1e9, x.mean(axis=0)


def gradient_tracking(rounds: int) -> None:
    print_head("Gradient tracking, against", "The other side, ns an update", "netopt", "Speed against it", "Target")
    for nodes in (200, 2000):
        length = 10**7 // nodes
        runs = [(numpy_loop(nodes, length), ours(nodes, length)) for _ in range(rounds)]
        require(np.allclose(runs[0][0][1], runs[0][1][1], atol=1e-10), "The NumPy loop")
        print_row(f"A vectorised NumPy loop, {nodes:,} nodes", [(theirs[0], mine[0]) for theirs, mine in runs], "1")
        for peer, (size, steps) in PEERS.items() if peers_folder else ():
            python = peers_folder / peer.lower() / "bin/python"
            pairs = []
            for _ in range(min(rounds, 3)):
                theirs = answer_of("peers.py", peer, size or nodes, steps, ranks=size or 1, python=python)
                require(
                    np.allclose(theirs["mean"], ours(size or nodes, steps)[1], atol=1e-3), peer
                )  # their variants mix y in other orders
                pairs.append((theirs["ns"], ours(nodes, length)[0]))
            print_row(f"{peer}, {nodes:,} nodes" + f" (its own side: {size})" * bool(size), pairs, "100")
    if not peers_folder:
        print("\nThe other tools were left out; see --peers.")
