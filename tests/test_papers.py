import numpy as np
import pytest
from processes import netopt as netopt_command
from processes import rows_of

import netopt


def verdict(text):
    return text.splitlines()[0].rpartition(": ")[2]


@pytest.mark.slow
def test_figure_1_runs_on_tau_ranks_and_gains_tau_less_1(tmp_path):
    done = netopt_command("reproduce", "nng-figure1", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    last = {row["tau"]: row for row in rows_of(tmp_path / "figures/nng-figure1.csv")}
    assert [row["ranks"] for row in last.values()] == ["2", "4", "7"]
    assert [int(last["2"]["step"]) / int(last[tau]["step"]) for tau in "47"] == pytest.approx([3, 6], rel=0.2)
    assert verdict((tmp_path / "figures/nng-figure1.txt").read_text()) == "holds."
    assert sorted(path.suffix for path in (tmp_path / "figures").iterdir()) == [".csv", ".png", ".txt"]


def test_figures_2_and_3_hold_only_in_part_and_the_repaired_design_wins(tmp_path):
    for name, expected in (("nng-figure2", "does not hold."), ("nng-figure3", "holds in part.")):
        assert verdict(netopt.reproduce(name, out=tmp_path)) == expected
        epochs = {}
        for row in rows_of(tmp_path / f"{name}.csv"):
            epochs.setdefault(row["method"], []).append(float(row["epochs"]))
        assert min(epochs, key=lambda method: np.median(epochs[method])) == "max_sigma"


def test_a_verdict_follows_the_runs(tmp_path):
    """On this one instance, the paper's order does hold."""
    texts = [netopt.reproduce("nng-figure2", {"sweep.seed": [seed]}, out=tmp_path) for seed in (0, 1)]
    assert [verdict(text) for text in texts] == ["does not hold.", "holds."]
    one_method = netopt.reproduce("nng-figure2", {"seed": 0, "method.probabilities": "uniform"}, out=tmp_path)
    assert verdict(one_method) == "not tested."


def test_the_bounds_lie_above_the_runs_and_follow_the_papers_formulas(tmp_path):
    assert verdict(netopt.reproduce("fxy-bounds", {"repeats": 30}, out=tmp_path)) == "holds."
    table = np.genfromtxt(tmp_path / "fxy-bounds.csv", delimiter=",", names=True)
    a = netopt.XiaoBoyd.random(20, seed=1).a
    mu = (a / (a + 1)).min()
    assert table["bound_14"] == pytest.approx((1 - mu / 19) ** table["step"])
    assert table["bound_13"] == pytest.approx(2 * 19 * (2 / mu) / table["step"])
    assert all((table["quantile"] < table[f"bound_{number}"]).all() for number in (11, 12, 15, 16))


@pytest.mark.launches
def test_a_printed_config_can_be_changed_and_run_on_ranks(write, tmp_path, command):
    text = command("reproduce", "SSXY_figure1", "--print-config")[1]
    config = write("mine.yaml", text.replace("repeats: 20", "repeats: 4"))
    done = netopt_command("reproduce", "ssxy-figure1", "--config", config, "-n", 2, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert "mine.yaml" in done.stdout, done.stderr
    ends = {row["method"]: float(row["median_duality_gap"]) for row in rows_of(tmp_path / "out/ssxy-figure1.csv")}
    assert 0.2 < ends["sdca"] / ends["empirical_mc_dca"] < 5
    assert ends["sdca"] < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nng-figure4"], "Did you mean"),
        (["all", "--print-config"], "Name one experiment"),
        (["fxy-bounds", "--set", "repeats=2", "--set", "method.tau=3"], "needs rcd with tau 2"),
        (["nng-figure1", "-n", 1, "--set", "graph.nodes=5"], "method.tau is 7"),
    ],
)
def test_bad_requests_are_refused(command, arguments, message):
    status, _, error = command("reproduce", *arguments)
    assert status == 2
    assert message in error
