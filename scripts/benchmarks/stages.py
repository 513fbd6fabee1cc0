"""Where the time of an RCD step goes. As a script, alone or under a launcher: stages.py CONFIG, in JSON."""

import json
import statistics
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from common import answer_of, figure, print_cells, print_head
from rcd import GRID, NUMPY_COST

import netopt
from netopt.engine import driver, trace
from netopt.engine.paths import planner, waves
from netopt.mpi.world import World
from netopt.sampling.paths import PathSampler

STAGES = {
    "Draw": [(PathSampler, "draw")],
    "Levels": [(planner, "_assign_levels")],
    "Distribute": [(planner, "distribute"), (planner, "distribute_to_one")],
    "Swap shares": [(World, "all_to_all"), (World, "all_to_all_pieces")],
    "Waves": [(waves.Waves, "_run")],
    "Trace": [(trace.Tracer, "read"), (driver.Driver, "_add_row")],
}
PAPER = {"kind": "complete", "nodes": 10**4}
CASES = {
    "N = 10,000, τ = 2": (1, {"graph": PAPER}),
    "The same, with a row every epoch": (1, {"graph": PAPER, "record": {"every": 1}}),
    "The same, with a NumPy cost": (1, {"graph": PAPER, "problem": NUMPY_COST, "method": {"probabilities": "uniform"}}),
    "N = 1,000,000, τ = 2": (1, {"graph": {**PAPER, "nodes": 10**6}}),
    "Grid, τ = 2, one rank": (1, {"graph": GRID}),
    "Grid, τ = 2, two ranks": (2, {"graph": GRID}),
    "Grid, τ = 4, one rank": (1, {"graph": GRID, "method": {"tau": 4}}),
    "Grid, τ = 4, two ranks": (2, {"graph": GRID, "method": {"tau": 4}}),
}


def stages(rounds: int) -> None:
    print_head("Rank 0's ns a step", *STAGES, "The rest")
    plain = {"problem": {"kind": "xiao_boyd"}, "stop": {"steps": 10**7}, "record": {"every": 1e6}}
    runs = [[answer_of("stages.py", plain | case, ranks=n) for n, case in CASES.values()] for _ in range(rounds)]
    for case, found in zip(CASES, zip(*runs, strict=True), strict=True):
        print_cells(case, *(figure(round(statistics.median(stage), 1)) for stage in zip(*found, strict=True)))


def time_stages(config: dict[str, Any]) -> list[float]:
    """Nanoseconds a step in each stage, and outside them."""
    seconds = Counter[str]()
    loop = driver.Driver._loop

    def timing(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            began = time.perf_counter()
            answer = function(*arguments)
            seconds[stage] += time.perf_counter() - began
            return answer

        return timed

    def looping(*arguments: Any) -> Any:
        for stage, functions in STAGES.items():
            for owner, name in functions:
                setattr(owner, name, timing(stage, getattr(owner, name)))
        return timing("all", loop)(*arguments)

    driver.Driver._loop = looping
    netopt.run(config)
    parts = [seconds[stage] for stage in STAGES]
    return [1e9 * part / config["stop"]["steps"] for part in (*parts, seconds["all"] - sum(parts))]


if __name__ == "__main__":
    answer = time_stages(json.loads(sys.argv[1]))
    if World().rank == 0:
        print(json.dumps(answer))
