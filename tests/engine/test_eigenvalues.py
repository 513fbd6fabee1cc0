"""Which ranks do the linear algebra that steps depend on, and on how many BLAS threads."""

import json
import sys

import pytest
from processes import finished

pytestmark = pytest.mark.launches

SCRIPT = """
import json, traceback
import networkx as nx, numpy as np, scipy.sparse.linalg, threadpoolctl, netopt

def watch(module, name):
    plain = getattr(module, name)
    def watched(*arguments):
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas")
        calls.append({"threads": threads, "callers": [frame.name for frame in traceback.extract_stack()]})
        return plain(*arguments)
    setattr(module, name, watched)

watch(np.linalg, "eigvalsh")
watch(np.linalg, "eigvals")
watch(scipy.sparse.linalg, "spsolve")
threadpoolctl.threadpool_limits(2)

ring = nx.cycle_graph(6)
rows = np.random.default_rng(0).standard_normal((18, 12))
ridge = netopt.Ridge(rows, np.arange(18.0))
cases = {
    "block steps": lambda: (ridge, netopt.MCBCD(update="block")),
    "restarts": lambda: (ridge, netopt.AcceleratedBCD()),
    "skewed chain": lambda: (ridge, netopt.MCDCA(chain="skewed")),
    "given chain": lambda: (ridge, netopt.MCDCA(transitions=nx.to_numpy_array(ring) / 2)),
    "push step": lambda: (netopt.Quadratic.random(6), netopt.PushDIGing()),
    "rows": lambda: (ridge, netopt.EXTRA()),
    "dense": lambda: (netopt.Quadratic([[[2, 1], [1, 2]]] * 6, rows[:6, :2]), netopt.EXTRA()),
}
seen = {}
for name, case in cases.items():
    calls = []
    seen[name] = calls
    result = netopt.solve(ring, *case(), stop=netopt.Stop(steps=1))
with open(f"{result.rank}.json", "w") as file:
    json.dump(seen, file)
"""


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("eigenvalues")
    done = finished([sys.executable, "-c", SCRIPT], ranks=2, cwd=folder)
    assert done.returncode == 0, done.stderr
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(2)]


@pytest.mark.parametrize(
    ("case", "function"),
    [
        ("block steps", "block_norms"),
        ("restarts", "_period"),
        ("skewed chain", "_stationary"),
        ("given chain", "_stationary"),
        ("push step", "_step_factor"),
    ],
)
def test_what_all_ranks_need_is_computed_on_rank_0_on_one_thread(ranks, case, function):
    assert {call["threads"] for call in ranks[0][case] if function in call["callers"]} == {1}
    assert ranks[1][case] == []


def test_a_rank_finds_the_constants_of_its_own_nodes_rows_and_no_others(ranks):
    assert [[call["threads"] for call in rank["rows"]] for rank in ranks] == [[1, 1, 1], [1, 1, 1]]


def test_each_rank_checks_a_dense_quadratic_once_on_one_thread(ranks):
    assert [[call["threads"] for call in rank["dense"]] for rank in ranks] == [[1], [1]]
