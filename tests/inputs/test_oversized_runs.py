"""Settings too large for a kernel or for the memory are refused before the run."""

import tracemalloc

import numpy as np
import pytest

import netopt
from netopt import InputError

WIDE = {
    "graph": {"kind": "ring", "nodes": 100},
    "problem": {"kind": "ridge", "rows": 100, "features": 20_000, "density": 0.001},
    "stop": {"steps": 2},
}
COPIES = 100 * 20_000 * 8  # the bytes of one vector on every node


@pytest.mark.parametrize("kind", ["dgd", "extra", "gradient_tracking", "admm", "push_sum", "push_diging", "gossip"])
def test_copies_of_a_wide_w_are_refused_only_if_they_cannot_fit(monkeypatch, kind):
    config = {**WIDE, "method": {"kind": kind}}
    netopt.run(config, {"problem.features": 600})  # so that compiling is not measured
    tracemalloc.start()
    try:
        netopt.run(config)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    monkeypatch.setenv("NETOPT_MEMORY", str(peak))
    assert netopt.run(config).steps == 2
    monkeypatch.setenv("NETOPT_MEMORY", str(max(peak // 2, 2 * COPIES)))
    with pytest.raises(InputError, match="20,000 numbers on each of 100 nodes"):
        netopt.run(config)


def test_the_exact_sums_of_a_wide_w_count_on_a_small_graph(monkeypatch):
    monkeypatch.setenv("NETOPT_MEMORY", str(67 * 8 * 20_000))
    with pytest.raises(InputError, match="on each of 3 nodes"):
        netopt.run(WIDE, {"graph.nodes": 3, "method.kind": "dgd"})


def test_merges_beyond_a_kernels_integers_are_refused(write, command):
    text = "graph: {kind: ring, nodes: 4}\nproblem: {kind: ridge}\nmethod: {kind: mc_dca, tokens: 3, merge_every: %d}"
    status, _, error = command("run", write("c.yaml", text % 2**63))
    assert status == 2 and "method.merge_every cannot be" in error


def test_memory_that_runs_out_despite_the_estimates_gets_one_message(command, write, monkeypatch):
    monkeypatch.setenv("NETOPT_MEMORY", "inf")
    monkeypatch.setattr("netopt.problems.node_costs.aligned_rows", lambda count, width: np.empty(2**58))
    status, _, errors = command("run", write("c.yaml", "graph: {kind: ring, nodes: 5}\nproblem: {kind: quadratic}"))
    assert status == 1
    assert "The memory has run out (Unable to allocate 2.00 EiB" in errors
