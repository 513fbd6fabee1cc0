"""Measure netopt against a serial C loop, in turns within one run, and print the ratios.

    python scripts/benchmark.py [--rounds 5] [--only speed|ranks|memory|startup]

It needs a C compiler, and cores that are otherwise idle.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TIMEOUT = 600
#: Nodes, τ, steps, and the epochs between rows of the trace. The C loop records nothing.
SPEED_CASES = [(10**4, tau, 2 * 10**7 // tau, every) for every in (1000, 1) for tau in (2, 4, 7)]
SPEED_CASES += [(10**6, 2, 10**7, 1000)]
RANK_CASES = {
    "complete, N = 10,000, τ = 2": ({"kind": "complete", "nodes": 10**4}, {"kind": "xiao_boyd"}, 2, 10**7),
    "complete, N = 10,000, τ = 7": ({"kind": "complete", "nodes": 10**4}, {"kind": "xiao_boyd"}, 7, 3 * 10**6),
    "grid 1000 × 1000, τ = 2": ({"kind": "grid", "rows": 1000, "columns": 1000}, {"kind": "xiao_boyd"}, 2, 10**7),
    "grid 100 × 100, blocks of 50, τ = 2": (
        {"kind": "grid", "rows": 100, "columns": 100},
        {"kind": "quadratic", "dimension": 50},
        2,
        3 * 10**6,
    ),
}


def experiment(graph: dict, problem: dict, tau: int, steps: int, every: float = 1000) -> dict:
    method = {"kind": "rcd", "tau": tau}
    return {"graph": graph, "problem": problem, "method": method, "stop": {"steps": steps}, "record": {"every": every}}


def paper(nodes: int, tau: int, steps: int, every: float = 1000) -> dict:
    """The C loop's problem. Lipschitz probabilities are the default on a complete graph."""
    return experiment({"kind": "complete", "nodes": nodes}, {"kind": "xiao_boyd"}, tau, steps, every)


def command(folder: Path, config: dict, ranks: int = 1) -> list[str]:
    (folder / "case.yaml").write_text(json.dumps(config))
    arguments = ["run", folder / "case.yaml", "--out", folder / "out", "--overwrite", "-n", ranks]
    return [sys.executable, "-m", "netopt", *map(str, arguments)]


def netopt_ns(folder: Path, config: dict, ranks: int = 1) -> float:
    subprocess.run(command(folder, config, ranks), check=True, stdout=subprocess.DEVNULL, timeout=TIMEOUT)
    summary = json.loads((folder / "out/summary.json").read_text())
    return summary["solve_seconds"] / summary["steps"] * 1e9


def spread(values: list[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f}–{max(values):.2f})"


def print_row(case: str, pairs: list[tuple[float, float]]) -> None:
    first, second = map(statistics.median, zip(*pairs, strict=True))
    print(f"| {case} | {first:.3g} | {second:.3g} | {spread([a / b for a, b in pairs])} |", flush=True)


def speed(folder: Path, rounds: int) -> None:
    program, source = folder / "serial_rcd", Path(__file__).with_name("serial_rcd.c")
    subprocess.run(["cc", "-O3", "-march=native", source, "-lm", "-o", program], check=True, timeout=TIMEOUT)
    print("| One rank | C, ns a step | netopt, ns a step | Speed against C |\n| --- | --- | --- | --- |")
    for nodes, tau, steps, every in SPEED_CASES:
        pairs = []
        for _ in range(rounds):
            printed = subprocess.check_output([program, str(nodes), str(tau), str(steps)], timeout=TIMEOUT)
            pairs.append((float(printed.split()[0]), netopt_ns(folder, paper(nodes, tau, steps, every))))
        print_row(f"N = {nodes:,}, τ = {tau}" + ", a trace row every epoch" * (every == 1), pairs)


def ranks(folder: Path, rounds: int) -> None:
    print("| Case | 1 rank, ns a step | 2 ranks, ns a step | Speed-up |\n| --- | --- | --- | --- |")
    for case, settings in RANK_CASES.items():
        config = experiment(*settings)
        print_row(case, [(netopt_ns(folder, config, 1), netopt_ns(folder, config, 2)) for _ in range(rounds)])


def memory(folder: Path, rounds: int) -> None:
    arguments = ["timeout", str(TIMEOUT), *command(folder, paper(10**6, 2, 10**7, every=1))]
    _, status, usage = os.wait4(subprocess.Popen(arguments, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit("the run of a million nodes failed")
    print(f"Peak memory on a complete graph of a million nodes: {usage.ru_maxrss / 1024:.0f} MiB")


def startup(folder: Path, rounds: int) -> None:
    arguments = command(folder, paper(100, 2, 10**4, every=1))
    environment, seconds = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "kernels")}, []
    for _ in range(1 + rounds):
        began = time.perf_counter()
        subprocess.run(arguments, check=True, env=environment, stdout=subprocess.DEVNULL, timeout=TIMEOUT)
        seconds.append(time.perf_counter() - began)
    print(f"A small run in all: {seconds[0]:.1f} s with no kernels cached, then {spread(seconds[1:])} s")


def main() -> None:
    parts = {part.__name__: part for part in (speed, ranks, memory, startup)}
    parser = argparse.ArgumentParser(description="Figures are medians, with the least and the most in brackets.")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in [options.only] if options.only else parts:
            parts[name](Path(folder), options.rounds)
            print()


if __name__ == "__main__":
    main()
