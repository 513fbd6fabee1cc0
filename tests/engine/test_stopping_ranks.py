"""Certificates, settling and a withdrawn optimum are the same to the bit on any number of ranks."""

import sys

import pytest
from processes import ROOT, finished, outcome_in

pytestmark = pytest.mark.launches

SCRIPT = """
import sys
import networkx as nx
import numpy as np
import netopt
import scored_problems as problems
from netopt import Links, Stop

def drawn(make, offset=0.0, **options):
    return make(np.random.default_rng(0), 1.0, offset, 1.0, **options).problem

overstated = drawn(problems.own_cost, shared=False, with_optimum=True)
overstated.optimum *= 1.05
runs = {
    "withdrawn": (overstated, netopt.RCD(), None),
    "settled": (drawn(problems.consensus), netopt.RCD(), Links(loss=0.3, protected=False)),
    "hidden prices": (drawn(problems.quadratic, 1e8), netopt.RCD(), None),
    "hidden sum": (drawn(problems.own_cost, 1e14, shared=True, with_optimum=False), netopt.EXTRA(), None),
    "noisy primal": (drawn(problems.regression, kind="lasso", count=505), netopt.MCBCD(), Links(noise=1e-3)),
    "noisy dual": (drawn(problems.regression, kind="elastic_net", count=505), netopt.MCDCA(), Links(noise=1e-3)),
    "large ridge": (drawn(problems.regression, kind="ridge", count=505), netopt.MCBCD(), None),
}
for name, (problem, method, links) in runs.items():
    stop = Stop(gap=1e-6, epochs=30 if "noisy" in name else 2000)
    netopt.solve(nx.wheel_graph(problems.NODES), problem, method, links=links, stop=stop, out=f"{sys.argv[1]}/{name}")
"""


def test_one_and_three_ranks_write_the_same(tmp_path):
    (tmp_path / "runs.py").write_text(f"import sys\nsys.path.insert(0, {str(ROOT / 'tests')!r})\n{SCRIPT}")
    for ranks in (1, 3):
        done = finished([sys.executable, "runs.py", ranks], ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    alone = {folder.name: outcome_in(folder) for folder in (tmp_path / "1").iterdir()}
    assert alone == {folder.name: outcome_in(folder) for folder in (tmp_path / "3").iterdir()}

    assert alone["settled"]["summary.json"]["settled"]
    assert "is not the optimum" in alone["withdrawn"]["summary.json"]["notes"][-1]
    assert "Rounding" in alone["hidden prices"]["summary.json"]["notes"][-1]
    assert alone["noisy dual"]["summary.json"]["certificate_of"] == "duality gap"
