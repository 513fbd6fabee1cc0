"""One side of the comparison of graph files, in a process of its own: graph_file_sides.py SIDE FILE, in JSON.

Each side imports what it needs itself, so that the imports count.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any


def netopt_run(file: str) -> tuple[int, int]:
    """Start a run, take one step, and return the numbers of nodes and edges."""
    import netopt

    result = netopt.run({"graph": {"file": file}, "problem": {"kind": "xiao_boyd"}, "stop": {"steps": 1}})
    return result.summary["nodes"], result.summary["edges"]


def numpy_graph(file: str) -> tuple[int, int]:
    import numpy as np

    return connected_size(np.loadtxt(file, np.int64, usecols=(0, 1)))


def pandas_graph(file: str) -> tuple[int, int]:
    import pandas as pd

    names = pd.read_csv(file)[["source", "target"]].to_numpy()
    return connected_size(pd.factorize(names.ravel())[0].reshape(-1, 2))


def connected_size(ends: Any) -> tuple[int, int]:
    """Make SciPy's CSR of the undirected graph, see that it is connected, and return its size."""
    import numpy as np
    from scipy.sparse import coo_array, csgraph

    nodes = int(ends.max()) + 1
    matrix = coo_array((np.ones(len(ends)), ends.T), shape=(nodes, nodes)).tocsr()
    matrix = matrix + matrix.T
    assert csgraph.connected_components(matrix, directed=False)[0] == 1
    return nodes, matrix.nnz // 2


if __name__ == "__main__":
    side, file = map(json.loads, sys.argv[1:])
    size = globals()[side](file)
    peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    print(json.dumps({"size": size, "peak": peak}))
