import json

import pytest
from processes import netopt as netopt_command
from processes import outcome_in, rows_of

import netopt
from netopt import InputError

BASE = "graph: {kind: random_tree, nodes: 12}\nproblem: {kind: xiao_boyd}\nstop: {epochs: 5}\n"


def test_keys_are_crossed_and_each_run_is_the_single_run_of_its_settings(write, tmp_path):
    config = write("c.yaml", BASE + "sweep: {Method.Tau: [2, 3], problem: {total: [0, 1.5]}}\nrepeats: 2\nseed: 4")
    sweep = netopt.run(config, out=tmp_path / "out")
    rows = rows_of(tmp_path / "out/runs.csv")
    assert [(row["method.tau"], row["problem.total"], row["seed"]) for row in rows] == [
        (tau, total, seed) for tau in "23" for total in ("0", "1.5") for seed in "45"
    ]
    for run, row in zip(sweep.runs, rows, strict=True):
        alone = {**run.settings, "sweep": None, "repeats": None, "seed": run.seed, "graph.seed": 4, "problem.seed": 4}
        assert (netopt.run(config, alone).x == run.result.x).all()
        assert (netopt.run(tmp_path / "out" / row["run"] / "config.yaml").x == run.result.x).all()
        assert float(row["objective"]) == run.result.objective
    assert list(sweep.groups)[1] == "τ = 2, total = 1.5"
    assert list(netopt.load(tmp_path / "out").groups) == list(sweep.groups)


def test_repeats_keep_the_instance_and_a_drawn_chain(write):
    text = "graph: {kind: complete, nodes: 6}\nproblem: {kind: ridge, weights: stationary}\nmethod: {chain: skewed}\n"
    results = [run.result for run in netopt.run(write("c.yaml", text + "stop: {steps: 9}\nrepeats: 3")).runs]
    assert len({result.optimum for result in results}) == 1
    assert len({result.objective for result in results}) == 3


def test_whole_methods_are_swept_and_an_override_wins(write):
    config = write("c.yaml", BASE + "sweep: {method: [{kind: rcd}, {kind: accelerated_rcd}], stop.epochs: [1, 2]}")
    sweep = netopt.run(config, {"method.tau": 3, "stop.epochs": 4})
    assert [(run.result.summary["method"][:17], run.result.steps) for run in sweep.runs] == [
        ("RCD-3 with walk p", 48),
        ("Accelerated RCD-3", 48),
    ]
    assert len(netopt.run(config, {"sweep.seed": [1, 2, 3]}).runs) == 12


FRAGILE = """
class Fragile:
    def __init__(self, names, Fault): self.fault = Fault
    def value(self, nodes, x): return (x - nodes) ** 2 / 2
    def lipschitz(self, nodes): return {"steep": 0.01, "refused": -1}.get(self.fault, 1)
    def gradient(self, nodes, x):
        if self.fault == "raises" and x.any() and 11 in nodes:
            raise ZeroDivisionError("=gave up")
        return x - nodes
"""


@pytest.mark.launches
@pytest.mark.parametrize(("ranks", "group"), [(None, 1), (3, 1), (5, 2)])
def test_runs_that_fail_or_diverge_are_marked_and_the_others_finish(write, tmp_path, ranks, group):
    write("costs.py", FRAGILE)
    text = BASE.replace("xiao_boyd", "python, file: costs.py") + f"ranks_per_run: {group}\n"
    config = write("c.yaml", text + "sweep: {problem.parameters.Fault: [raises, steep, refused, none]}")
    done = netopt_command("run", config, "--out", tmp_path / "out", ranks=ranks)
    rows = rows_of(tmp_path / "out/runs.csv")
    assert done.returncode == 1
    assert [row["status"] for row in rows] == ["failed", "diverged", "failed", "budget"]
    assert rows[0]["error"] == "ZeroDivisionError: =gave up"
    assert "Lipschitz" in rows[2]["error"]
    assert rows[3]["ranks"] == ("3" if group == 2 else "1")
    alone = netopt.run(tmp_path / "out" / rows[3]["run"] / "config.yaml", out=tmp_path / "alone")
    assert outcome_in(alone.folder) == outcome_in(tmp_path / "out" / rows[3]["run"])


@pytest.mark.parametrize(
    "sweep", [{"problem.parameters.Fault": ["none"]}, {"Problem": {"Parameters": {"Fault": ["none"]}}}]
)
def test_a_sweep_in_a_dict_keeps_the_spelling_of_a_parameter(write, sweep):
    problem = {"kind": "python", "file": write("costs.py", FRAGILE)}
    (run,) = netopt.run({"graph": {"kind": "ring", "nodes": 4}, "problem": problem, "sweep": sweep}).runs
    assert (run.settings, run.status) == ({"problem.parameters.Fault": "none"}, "converged")


def test_the_same_command_takes_a_killed_sweep_up_and_resume_extends_all_runs(write, tmp_path, command):
    write("in/edges.csv", "source,target\na,b\nb,c\n")
    write("in/more.csv", "source,target\na,b\nb,c\nc,d\n")
    config = write(
        "in/c.yaml", "problem: {kind: xiao_boyd}\nstop: {epochs: 4}\nsweep: {graph.file: [edges.csv, more.csv]}"
    )
    assert command("run", config, "--out", "out")[0] == 0
    next(tmp_path.glob("out/2-*/summary.json")).unlink()
    assert "of which 1 are done" in command("run", config, "--out", "out")[1]
    assert command("run", config, "--out", "out", "--set", "seed=1")[0] == 2
    assert command("resume", "out", "--set", "seed=1")[0] == 2
    assert command("resume", "out", "--set", "stop.epochs=9")[0] == 0
    assert [(row["graph.file"], row["steps"]) for row in rows_of(tmp_path / "out/runs.csv")] == [
        ("edges.csv", "27"),
        ("more.csv", "36"),
    ]
    write("in/more.csv", "source,target\na,b\n")
    assert "more.csv has changed" in command("resume", "out")[2]
    assert command("run", config, "--out", "out", "--overwrite", "--set", "sweep.graph.file=[edges.csv]")[0] == 0
    assert len(list(tmp_path.glob("out/*/"))) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sweep: {method.tua: [2, 3]}", "Did you mean tau"),
        ("sweep: {method.tau: 3}", "line 4: sweep.method.tau is 3. Set it to a list"),
        ("sweep: {method.tau: []}", "Set it to a list"),
        ("sweep: {method.tau: [2, 1]}", "run with tau = 1: method.tau cannot be 1"),
        ("sweep: {repeats: [1, 2]}", "cannot be swept"),
        ("sweep: [1, 2]", "sweep cannot be"),
        ("sweep: {graph: [{file: none.csv}]}", "none.csv"),
        ("repeats: 0", "repeats cannot be 0"),
        (f"sweep: {json.dumps({'seed': [*range(400)], 'stop.steps': [*range(400)]})}", "160,000 runs, and the limit"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(write, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        netopt.run(write("c.yaml", BASE + text), out=tmp_path / "out")
    assert not list(tmp_path.glob("out/*"))


def test_check_tries_every_setting(write, command):
    assert "a sweep of 4 runs" in command("check", write("c.yaml", BASE + "sweep: {method.tau: [2, 3]}\nrepeats: 2"))[1]
    status, _, error = command("check", write("c.yaml", BASE + "sweep: {method.tau: [2, 13]}"))
    assert status == 2
    assert "run with tau = 13" in error
