"""Measure how the time and the memory of each reader grow when its input grows tenfold.

A ratio near 10 is linear, and one near 100 quadratic. Some of the awkward inputs are refused, which counts too.
"""

import contextlib
import gc
import gzip
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from netopt.config import strict_yaml
from netopt.errors import InputError
from netopt.inputs.tables import read_table
from netopt.methods.coordinate.chain_settings import OnChain
from netopt.network.graph import Network
from netopt.network.readers import read_records
from netopt.problems.allocation.dispatch import Dispatch
from netopt.problems.composite.policy import PolicySettings, read_policy
from netopt.problems.datasets import read_dataset
from netopt.sampling.listed_paths import read_paths

SIZE = 1000
Reader = Callable[[Path, int], object]
Maker = Callable[[int], str | bytes]


def each(template: str, n: int) -> str:
    """The template for i = 1 … n, with j the next number on a ring."""
    return "".join(template.format(i=i, j=i % n + 1) for i in range(1, n + 1))


def graph(path: Path, n: int) -> object:
    return read_records(path)


def costs(path: Path, n: int) -> object:
    table = read_table(path, ["node"])
    return table.in_order_of(range(1, len(table.lines) + 1)).numbers(table.numbered("c"))


def paths(path: Path, n: int) -> object:
    return read_paths(path, Network(range(1, n + 1)))


def transitions(path: Path, n: int) -> object:
    return OnChain(transitions=path)._matrices(Network(range(1, n + 1)))


def data(path: Path, n: int) -> object:
    return read_dataset(path, None, labelled=False)


def policy(path: Path, n: int) -> object:
    return read_policy(path, PolicySettings())


def case(path: Path, n: int) -> object:
    return Dispatch(path)


def config(path: Path, n: int) -> object:
    with contextlib.suppress(strict_yaml.YamlError):
        return strict_yaml.parse_file(path)


def case_text(n: int, last_cost: str = "") -> str:
    rows = {"bus": "{i} 1 5.5", "gen": "{i} 0 0 0 0 0 0 1 9 0", "branch": "{i} {j} 0 0 0 0 0 0 0 0 1"}
    tables = "".join(f"mpc.{name} = [\n" + each(row + ";\n", n) + "];\n" for name, row in rows.items())
    return tables + "mpc.gencost = [\n" + "2 0 0 2 7 3;\n" * (n - 1) + f"2 0 0 2 7 3{last_cost}];\n"


def gml_text(n: int, attribute: str) -> str:
    return "graph [\n" + each("node [ id {i} ]\nedge [ source {i} target {j} " + attribute + " 1.5 ]\n", n) + "]"


def graphml_text(n: int, line_end: str) -> str:
    return (
        "<graphml><graph>"
        + each('<node id="{i}"/><edge source="{i}" target="{j}"/>' + line_end, n)
        + "</graph></graphml>"
    )


MATRIX = "%%MatrixMarket matrix coordinate real general\n"
USUAL: dict[str, tuple[Reader, Maker]] = {
    "Edge list": (graph, lambda n: each("{i} {j}\n", n)),
    "Edge list, gzipped": (graph, lambda n: gzip.compress(each("{i} {j}\n", n).encode())),
    "Table of edges": (graph, lambda n: "source,target\n" + each("n{i},n{j}\n", n)),
    "GML": (graph, lambda n: gml_text(n, "weight")),
    "GraphML": (graph, lambda n: graphml_text(n, "\n")),
    "Matrix Market": (graph, lambda n: f"{MATRIX}{n} {n} {n}\n" + each("{i} {j} 1.5\n", n)),
    "Pajek": (graph, lambda n: f"*Vertices {n}\n*Edges\n" + each("{i} {j}\n", n)),
    "Table of nodes": (costs, lambda n: "node,c\n" + each("{j},{i}.5\n", n)),
    "Table of nodes, decimal commas": (costs, lambda n: "node;c\n" + each("{j};{i},5\n", n)),
    "Saved probabilities": (paths, lambda n: "node1,node2,probability\n" + each("{i},{j},0.5\n", n)),
    "Transitions": (transitions, lambda n: "source,target,probability\n" + each("{i},{j},1\n", n)),
    "MDP": (policy, lambda n: "state,next_state,probability,reward\n" + each("{i},{j},1,0.5\n", n)),
    "Data table": (data, lambda n: "a,b,y\n" + each("{i}.5,{j},1\n", 10 * n)),
    "LIBSVM": (data, lambda n: each("1 1:0.5 7:{i} 9:{j}\n", n)),
    "MATPOWER": (case, case_text),
    "Config": (config, lambda n: "problem:\n  c:\n" + each("  - {i}.5\n", n)),
}
AWKWARD: dict[str, tuple[Reader, Maker]] = {
    "Edge list, one line": (graph, lambda n: each("{i} {j} ", n)),
    "Edge list, blank lines first": (graph, lambda n: "\n" * n + "1 2\n"),
    "Edge list, a name of zeros": (graph, lambda n: "a " + "0" * 5 * n + "x\n"),
    "GML, a key for each edge": (graph, lambda n: gml_text(n, "key{i}")),
    "GML, nested": (graph, lambda n: "graph [ " + "a [ " * n + "] " * n + "]"),
    "GraphML, one line": (graph, lambda n: graphml_text(n, "")),
    "Matrix Market, a long number": (graph, lambda n: f"{MATRIX}2 2 1\n1 2 {'1' * 5 * n}x\n"),
    "Pajek, one line": (graph, lambda n: f"*Vertices {n}\n*Edgeslist\n" + each("{i} ", n)),
    "Table, many columns": (costs, lambda n: "node" + each(",c{i}", n) + "\n1" + ",0.5" * n),
    "Table, a run of spaces": (costs, lambda n: "node,c,remark\n1,2,a" + " " * 5 * n + "b\n"),
    "Saved probabilities, one path": (paths, lambda n: each("node{i},", n) + "probability\n" + each("{i},", n) + "1"),
    "Data table, many columns": (data, lambda n: each("x{i};", n) + "y\n" + ("0,5;" * n + "1\n") * 2),
    "LIBSVM, one line": (data, lambda n: "1" + each(" {i}:0.5", 5 * n)),
    "MATPOWER, one long cost": (case, lambda n: case_text(n, " 0" * 2 * n)),
    "MATPOWER, a long number": (case, lambda n: f"mpc.bus = [{'1' * 5 * n}x];"),
    "MATPOWER, a run of spaces": (case, lambda n: "function" + " " * 5 * n + "?"),
    "Config, one line": (config, lambda n: "a: {" + each("k{i}: {j}, ", n) + "}"),
    "Config, a long number": (config, lambda n: f"a: {'1' * 5 * n}x"),
    "Config, many aliases": (config, lambda n: "a: &a [1, 2]\nb: [" + "*a, " * n + "]"),
}


def measure(read: Callable[[], object], rounds: int) -> tuple[float, int]:
    """The least CPU time of a call, and its peak of allocated memory."""
    times = []
    for _ in range(rounds + 1):  # the first may import
        gc.collect()
        start = time.process_time()
        read()
        times.append(time.process_time() - start)
    gc.collect()  # it empties the free lists, which would hide a small input's objects
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak


def measure_case(reader: Reader, make: Maker, n: int, rounds: int, may_refuse: bool) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        content = make(n)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())

        def read() -> None:
            with contextlib.suppress(*[InputError] * may_refuse):
                reader(path, n)

        return measure(read, rounds)


def readers(rounds: int) -> None:
    print("| Input | Time, 10× against 1× | Peak memory, 10× against 1× | ms at 10× | MiB at 10× |")
    print("| --- | --- | --- | --- | --- |")
    for name, (reader, make) in (USUAL | AWKWARD).items():
        small, (seconds, peak) = (measure_case(reader, make, n, rounds, name in AWKWARD) for n in (SIZE, 10 * SIZE))
        ratios = f"{seconds / max(small[0], 1e-6):.1f} | {peak / small[1]:.1f}"
        print(f"| {name} | {ratios} | {1000 * seconds:.0f} | {peak / 2**20:.1f} |", flush=True)
