import pytest

import netopt
from netopt import InputError
from netopt.config import strict_yaml
from netopt.config.document import parse_override
from netopt.config.experiment import load

BASE = "graph: {kind: ring, nodes: 8}\nproblem: {kind: xiao_boyd}\n"


def test_yaml_has_no_traps():
    values, _ = strict_yaml.parse(
        "{a: 1e-6, b: 1.0e5, c: no, d: 010, e: '1', f: 10_000, g: 2026-01-01, h: 1:30, i: TRUE}"
    )
    assert list(values.values()) == [1e-6, 1e5, "no", 10, "1", 10_000, "2026-01-01", "1:30", True]


def test_what_is_written_reads_back():
    values = {"a": ["1e5", "no", "010", "", "Null", 1e-6, 1e22, 7, True, None, "é: #"]}
    assert strict_yaml.parse(strict_yaml.dump(values))[0] == values


def test_names_ignore_case_and_dashes_and_counts_take_exponents(write):
    text = "Graph: {Kind: Random-Tree, NODES: 1e2}\nproblem: {kind: Xiao-Boyd}\nstop: {steps: 1e5}\nseed: 010\n"
    experiment = load(write("c.yaml", text + "method: {probabilities: Walk}\nrecord: {messages: no}"))
    assert (experiment.graph.nodes, experiment.options.stop.steps, experiment.options.seed) == (100, 100_000, 10)
    assert experiment.options.method.probabilities == "walk"
    assert experiment.options.record.messages is False


def test_seeds_default_to_the_top_one_and_overrides_reach_any_key(write):
    overrides = dict(map(parse_override, ["seed=5", "problem.seed=1", "Method.Tau=3", "stop={gap: 1e-3}"]))
    experiment = load(write("c.yaml", BASE + "stop: {steps: 9}"), overrides)
    assert (experiment.graph.seed, experiment.problem.seed, experiment.options.method.tau) == (5, 1, 3)
    assert experiment.options.stop == netopt.Stop(gap=1e-3)


@pytest.mark.parametrize("kind", ["", "kind: mc_dca, "])
def test_a_methods_files_are_found_alike_with_and_without_its_kind(write, tmp_path, monkeypatch, kind):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    start = BASE.replace("xiao_boyd", "ridge") + "method: {" + kind
    assert load(write("in/c.yaml", start + "target: ~/t.csv}")).files() == {"method.target": tmp_path / "home/t.csv"}
    assert load(write("in/c.yaml", start + "transitions: t.csv}")).files() == {
        "method.transitions": tmp_path / "in/t.csv"
    }
    assert load(write("in/c.yaml", start + "target: Degree}")).files() == {}


def test_a_dict_is_left_as_it_was():
    config = {"graph": {"kind": "ring", "nodes": 8}, "problem": {"kind": "xiao_boyd"}}
    assert netopt.check(config, {"graph.nodes": 9})["nodes"] == 9
    assert config["graph"]["nodes"] == 8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "seed: 1\nSeed: 2", "line 4: seed is given twice, first on line 3"),
        (BASE + "sead: 1", "line 3: sead is not a setting. Did you mean seed?"),
        (BASE + "method:\n  tua: 3", "line 4: method.tua is not a setting.*Did you mean tau?"),
        (BASE + "method: {kind: rdc}", "line 3: method.kind cannot be 'rdc'. Did you mean rcd?"),
        (BASE + "method: {probabilities: lipshitz}", "line 3: .*Did you mean lipschitz?"),
        (BASE + "method: {tau: 2.5}", "line 3: method.tau cannot be 2.5. Set it to .*whole number"),
        (BASE + "method: {tau:3}", "line 3: 'tau:3' lacks a space"),
        (BASE + "method: rcd", "line 3: method cannot be 'rcd'. Set it to a mapping"),
        (BASE + "seed: true", "line 3: seed cannot be True"),
        (BASE + "stop: {gap: 0}", "line 3: stop.gap cannot be 0"),
        (BASE + "stop: {gap: 1e999}", "line 3: stop.gap cannot be inf"),
        (BASE + "stop: {steps: 10,000}", "line 3: a comma splits a number"),
        (BASE + "stop:\n\tgap: 1", "line 4: .*Use spaces"),
        (BASE + "stop: {gap: 1\n", "line 3: this is not valid YAML"),
        (BASE + "seed: !!python/object/apply:os.getpid []", "line 3: the tag"),
        (BASE + "a: &a [*a]", "over 30 levels"),
        (BASE + "a: " + "[" * 5000, "nested"),
        (
            BASE.replace("nodes: 8", "node: 8"),
            "line 1: graph.node is not a setting of the kind ring. Did you mean nodes?",
        ),
        (BASE.replace(", nodes: 8", ""), "graph.nodes is missing"),
        (BASE.replace("kind: ring", "knid: ring"), "line 1: graph.knid is not a setting. Did you mean kind?"),
        (BASE.replace("nodes: 8", "file: g.txt"), "graph.file and graph.kind both"),
        (BASE.replace("8", "1e12"), "line 1: graph.nodes cannot be"),
        ("graph: {kind: ring, nodes: 8}", "problem is missing"),
        ("", "is not a config"),
        ("1 2\n2 3\n", "is not a config"),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_configs_are_refused_by_key_and_line(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write("c.yaml", text))


def test_a_bad_override_is_not_blamed_on_the_file(write):
    with pytest.raises(InputError, match=r"^graph\.nodes cannot be 1"):
        load(write("c.yaml", BASE), {"graph.nodes": 1})
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_override("method.tau")
