"""A resume with another problem or method is refused, and leaves the folder as it was."""

import json

import networkx as nx
import numpy as np
import pytest
from processes import netopt as command_line

import netopt
from netopt import InputError, Stop

GRAPH = nx.cycle_graph(5)
CENTRES = np.array([3.0, -1.0, 4.0, 1.0, -7.0])

COST_FILE = """
class Cost:
    def __init__(self, names):
        self.centre = float(open({centre!r}).read())
    def value(self, nodes, x):
        return (x - self.centre * nodes) ** 2
    def gradient(self, nodes, x):
        return 2 * (x - self.centre * nodes)
    def lipschitz(self, nodes):
        return 2.0 + nodes
"""


class Cost:
    """The cost offset + (x − c)² / 2 + bend × log cosh x."""

    def __init__(self, centres=CENTRES, offset=0.0, bend=0.0, bound=2.0):
        self.centres = centres
        self.offset = offset
        self.bend = bend
        self.bound = bound

    def value(self, nodes, x):
        return self.offset + (x - self.centres[nodes]) ** 2 / 2 + self.bend * np.log(np.cosh(x))

    def gradient(self, nodes, x):
        return x - self.centres[nodes] + self.bend * np.tanh(x)

    def lipschitz(self, nodes):
        return np.full(len(nodes), self.bound)


class Function(Cost):
    def value(self, x):
        return super().value(np.arange(5), x).sum()

    def gradient(self, node, x):
        return super().gradient(node, x[node])


PATTERNS = {
    "paths": lambda **terms: (Cost(**terms), None),
    "rounds": lambda **terms: (Cost(**terms), netopt.EXTRA(step=0.2)),
    "token": lambda **terms: (netopt.Smooth(Function(**terms)), None),
}


def solve(folder, problem, method=None, epochs=4, **options):
    return netopt.solve(GRAPH, problem, method, stop=Stop(epochs=epochs), out=folder, resume=True, **options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def header_of(folder):
    with np.load(folder / "checkpoint.npz") as archive:
        return json.loads(archive["header"].tobytes())


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize(
    "change",
    [{"centres": -CENTRES}, {"centres": CENTRES[::-1]}, {"centres": CENTRES + 1e-8}, {"bend": 0.01}, {"bound": 2.001}],
    ids=["negated", "reordered", "nudged", "same at the start", "lipschitz"],
)
def test_a_changed_cost_is_refused_even_behind_a_large_constant(tmp_path, pattern, change):
    solve(tmp_path, *PATTERNS[pattern](offset=1e18))
    (tmp_path / "replay.json").write_text("damaged, and not yet to be set aside")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="The problem was another"):
        solve(tmp_path, *PATTERNS[pattern](offset=1e18, **change), epochs=8)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_changed_constant_is_refused_and_another_rounding_is_not(tmp_path, pattern):
    solve(tmp_path, *PATTERNS[pattern]())
    with pytest.raises(InputError, match="stored objective"):
        solve(tmp_path, *PATTERNS[pattern](offset=1e-6))
    result = solve(tmp_path, *PATTERNS[pattern](centres=CENTRES * (1 + 2e-15)), epochs=8)
    assert result.x == pytest.approx(netopt.solve(GRAPH, *PATTERNS[pattern](), stop=Stop(epochs=8)).x, abs=1e-12)


def test_a_cost_with_random_gradients_resumes_with_a_note(tmp_path):
    class Noisy(Cost):
        generator = np.random.default_rng(0)

        def gradient(self, nodes, x):
            return super().gradient(nodes, x) + self.generator.normal(0, 0.01, len(nodes))

    solve(tmp_path, Noisy())
    assert any("different answers at the same point" in note for note in solve(tmp_path, Noisy(), epochs=8).notes)


def without_figures(folder):
    """Leave the checkpoint with the header of version 0.1.0."""
    keys = ("format_version", "step", "seconds", "counts", "logged_bytes", "arrays", "origin")
    header = {key: value for key, value in header_of(folder).items() if key in keys}
    with np.load(folder / "checkpoint.npz") as archive:
        arrays = dict(archive) | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    np.savez(folder / "checkpoint.npz", **arrays)


@pytest.mark.parametrize("change", [{"centres": -CENTRES}, {"offset": 1.0}])
def test_a_checkpoint_without_figures_is_checked_against_the_trace(tmp_path, change):
    solve(tmp_path, Cost())
    without_figures(tmp_path)
    with pytest.raises(InputError, match="in trace.csv"):
        solve(tmp_path, Cost(**change), epochs=8)
    assert solve(tmp_path, Cost(), epochs=8).steps == 40


def test_an_old_trace_that_scored_a_noisy_token_still_resumes(tmp_path):
    links = netopt.Links(noise=0.01)
    solve(tmp_path, netopt.Smooth(Function()), links=links)
    without_figures(tmp_path)
    trace = tmp_path / "trace.csv"
    *rows, last = trace.read_text().splitlines()
    cells = last.split(",")
    trace.write_text("\n".join([*rows, ",".join([*cells[:2], "0.25", *cells[3:]]), ""]))
    assert solve(tmp_path, netopt.Smooth(Function()), links=links, epochs=8).steps == 40


@pytest.mark.parametrize("memory", [(), ("y", "z")])
def test_a_checkpoint_with_other_arrays_is_refused(tmp_path, memory):
    def method(names):
        calls = {"send": lambda self, node: node.x, "receive": lambda self, node, inbox: None}
        return type("Mine", (netopt.RoundMethod,), {"memory": names, **calls})()

    solve(tmp_path, Cost(), method(("y",)))
    with pytest.raises(InputError, match=r"for memory it has float64 of the shape \(5, 1\)"):
        solve(tmp_path, Cost(), method(memory))


@pytest.mark.launches
def test_the_figures_and_the_refusal_do_not_depend_on_the_ranks(tmp_path, write):
    write("cost.py", COST_FILE.format(centre=str(write("centre.txt", "1.5"))))
    config = write("c.yaml", "graph: {kind: ring, nodes: 7}\nproblem: {kind: python, file: cost.py}\nstop: {epochs: 3}")
    for ranks in (1, 2):
        done = command_line("run", config, "--out", tmp_path / str(ranks), "-n", ranks)
        assert done.returncode == 0, done.stderr
    alone = header_of(tmp_path / "1")
    together = header_of(tmp_path / "2")
    assert len(alone["figures"]) == 3
    assert (alone["figures"], alone["first_figures"]) == (together["figures"], together["first_figures"])
    write("centre.txt", "2.5")
    done = command_line("resume", tmp_path / "1", "-n", 2)
    assert done.returncode == 2
    assert done.stderr.count("The problem was another") == 1
