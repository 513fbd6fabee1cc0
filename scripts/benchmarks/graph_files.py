"""A run's start on a large graph file, against a script that only loads the graph. Both are whole processes."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import answer_of, figure, print_cells, print_head, require, spread

NODES = 500_000
EDGES = 2_000_000
#: The header and the form of a line, and the other side.
FILES = {
    "Numbered nodes, against np.loadtxt": ("", "{0} {1}\n", "numpy_graph"),
    "The same with weights": ("", "{0} {1} {2:.4f}\n", "numpy_graph"),
    "Numbered nodes in a CSV table, against pandas": ("source,target\n", "{0},{1}\n", "pandas_graph"),
    "Named nodes in a CSV table, against pandas": ("source,target\n", "n{0},n{1}\n", "pandas_graph"),
}


def random_edges() -> list[tuple[int, int, float]]:
    """Return a ring and random chords, in random order, each with a weight."""
    rng = np.random.default_rng(0)
    sources = np.r_[np.arange(NODES), rng.integers(0, NODES, EDGES - NODES)]
    offsets = np.r_[np.ones(NODES, int), rng.integers(1, NODES, EDGES - NODES)]
    order = rng.permutation(EDGES)
    targets = (sources + offsets) % NODES
    return list(zip(sources[order].tolist(), targets[order].tolist(), rng.random(EDGES).tolist(), strict=True))


def measured(side: str, file: Path) -> dict[str, Any]:
    began = time.perf_counter()
    answer = answer_of("graph_file_sides.py", side, str(file))
    return {**answer, "seconds": time.perf_counter() - began}


def graph_files(rounds: int) -> None:
    print_head(f"{EDGES:,} edges", "netopt, s", "Time against the other", "netopt, MiB", "Memory against the other")
    edges = random_edges()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "graph.txt")
        for case, (header, line, other_side) in FILES.items():
            file.write_text(header + "".join(line.format(*edge) for edge in edges))
            measured("netopt_run", file)  # so that nothing is left to compile
            pairs = [(measured("netopt_run", file), measured(other_side, file)) for _ in range(rounds)]
            require(all(ours["size"] == theirs["size"] for ours, theirs in pairs), case)
            cells = []
            for measure, unit in (("seconds", 1), ("peak", 2**20)):
                cells.append(figure(float(np.median([ours[measure] for ours, _ in pairs])) / unit))
                cells.append(spread([ours[measure] / theirs[measure] for ours, theirs in pairs]))
            print_cells(case, *cells)
