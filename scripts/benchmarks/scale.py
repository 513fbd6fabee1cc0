"""A very large graph, each rank's share of a run, and the time to start."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import TIMEOUT, answer_of, figure, print_cells, print_head, spread

MIB = 2**20


def on_a_grid(rows: int, columns: int, steps: int) -> dict:
    graph = {"kind": "grid", "rows": rows, "columns": columns}
    return {"graph": graph, "problem": {"kind": "xiao_boyd"}, "stop": {"steps": steps}}


def large_grid(rounds: int) -> None:
    """Once, as its figures hardly vary."""
    for ranks in (1, 2):  # so that nothing is left to compile
        answer_of("workers.py", "each_ranks_part", on_a_grid(1000, 1000, 10), ranks=ranks)
    (alone,), four = (answer_of("workers.py", "each_ranks_part", on_a_grid(2500, 4000, 10**7), ranks=n) for n in (1, 4))
    print_head("A grid of 10 million nodes", "Measured", "Target")
    print_cells("Seconds to the first step", figure(alone["seconds_to_start"]), 20)
    print_cells("Peak bytes a node, with Python and the output", figure(alone["peak"] / 10**7), 200)
    shares = [part["peak"] / alone["peak"] for part in four]
    print_cells(
        "The largest peak of four ranks, against one rank's", f"{max(shares):.2f} (the least {min(shares):.2f})", 0.45
    )


def shares(rounds: int) -> None:
    """Counts and memory do not depend on the number of cores."""
    columns = {
        "nodes": "Holds: nodes",
        "peak": "peak MiB",
        "planned": "Computes: steps planned",
        "edge_messages": "node updates",  # at τ = 2, a member gets one message in a step
        "schedule": "Sends: KiB of schedule",
        "data": "KiB of data",
        "mpi_messages": "data messages",
    }
    units = {"peak": MIB, "schedule": 1024, "data": 1024}
    print_head("Ranks", *columns.values())
    for ranks in (1, 2, 4, 8, 16):
        config = on_a_grid(2000, 2000, 2**22)
        config["graph"]["periodic"] = True  # so that every tile has neighbours on all sides, as most have on a cluster
        parts = answer_of("workers.py", "each_ranks_part", config, ranks=ranks)
        print_cells(ranks, *(figure(max(part[key] for part in parts) / units.get(key, 1)) for key in columns))


def startup(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        config = {
            "graph": {"kind": "complete", "nodes": 100},
            "problem": {"kind": "xiao_boyd"},
            "stop": {"epochs": 100},
        }
        Path(folder, "small.yaml").write_text(json.dumps(config))
        command = [sys.executable, "-m", "netopt", "run", "small.yaml"]
        seconds = []
        for _ in range(1 + rounds):
            began = time.perf_counter()
            environment = {**os.environ, "NUMBA_CACHE_DIR": f"{folder}/kernels"}
            subprocess.run(command, check=True, cwd=folder, env=environment, stdout=subprocess.DEVNULL, timeout=TIMEOUT)
            seconds.append(time.perf_counter() - began)
    print_head("A small run, in all", "Seconds", "Target")
    print_cells("With cached kernels", spread(seconds[1:]), 1.5)
    print_cells("Without", figure(seconds[0]), 20)
