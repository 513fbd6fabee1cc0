"""A loss's forms agree with one another, and a new loss needs only its class and an entry in the catalogue."""

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, special
from token_oracles import random_data

import netopt
from netopt.config.experiment import PROBLEMS
from netopt.problems.losses.base import ResidualLoss
from netopt.problems.losses.catalogue import LOSS_OF_KIND
from netopt.problems.losses.excess import ExcessLoss

LOSSES = {loss.name: loss for loss in [*LOSS_OF_KIND.values(), ExcessLoss()]}
ARGUMENTS = np.linspace(-4.1, 4.3, 12)
ROWS, TARGETS, LABELS = random_data(40)


class OwnHuberLoss(ResidualLoss):
    name = "Huber"

    def value(self, u):
        return 0.5 * u * u if abs(u) <= 1 else abs(u) - 0.5

    def slope(self, u):
        return min(max(u, -1.0), 1.0)

    def values(self, u):
        return np.where(abs(u) <= 1, 0.5 * u**2, abs(u) - 0.5)

    def derivatives(self, u, weights, smoothing):
        return weights * np.clip(u, -1, 1), weights * (abs(u) <= 1)


@pytest.mark.parametrize("name", LOSSES)
def test_the_compiled_and_the_numpy_forms_agree_with_differences_of_the_values(name):
    loss = LOSSES[name]
    step = 1e-4
    below, at, above = (loss.values(ARGUMENTS + shift) for shift in (-step, 0, step))
    slopes, curvatures = loss.derivatives(ARGUMENTS, 3.0, smoothing=1e-9)
    assert [loss.value(u) for u in ARGUMENTS] == pytest.approx(at, rel=1e-14)
    assert slopes / 3 == pytest.approx((above - below) / (2 * step), abs=1e-8)
    assert curvatures / 3 == pytest.approx((above - 2 * at + below) / step**2, abs=1e-5)
    if loss.smooth:
        assert [loss.slope(u) for u in ARGUMENTS] == pytest.approx(slopes / 3, rel=1e-14)
        assert 0.9 * loss.curvature_bound < curvatures.max() / 3 <= loss.curvature_bound


def test_no_loss_equals_another():
    assert len(set(LOSSES.values())) == len(LOSSES)
    assert LOSSES["squared"] != LOSSES["hinge"]


@pytest.fixture
def huber(monkeypatch, tmp_path):
    """Return a config of the new kind, on data with outliers, and SciPy's minimum of its objective."""
    monkeypatch.setitem(LOSS_OF_KIND, "own_huber", OwnHuberLoss())
    monkeypatch.setitem(PROBLEMS, "own_huber", PROBLEMS["ridge"])  # as an entry made before the import would be
    targets = TARGETS + 20 * (np.arange(len(TARGETS)) % 7 == 0)
    np.savetxt(tmp_path / "data.csv", np.column_stack([ROWS, targets]), delimiter=",")
    problem = {"kind": "own_huber", "file": str(tmp_path / "data.csv"), "lambda": 0.1}

    def objective(w):
        return special.huber(1, ROWS @ w - targets).mean() + 0.05 * w @ w

    least = optimize.minimize(objective, np.zeros(ROWS.shape[1]), jac="3-point", tol=1e-10)
    return {"graph": {"kind": "ring", "nodes": 4}, "problem": problem, "stop": {"gap": 1e-11}}, least


@pytest.mark.parametrize(("given", "used"), [(None, "MC-BCD by the simple chain"), ("extra", "EXTRA")])
def test_a_new_loss_is_solved_from_a_config(huber, given, used):
    config, least = huber
    result = netopt.run({**config, "method": {"kind": given}})
    assert (result.status, result.summary["method"]) == ("converged", used)
    assert result.optimum == pytest.approx(least.fun, rel=1e-10)
    assert result.x == pytest.approx(least.x, abs=1e-4)


def test_a_loss_is_refused_by_the_methods_that_need_what_it_lacks(huber):
    with pytest.raises(netopt.InputError, match="the Huber loss has none. These can: mc_bcd, random_bcd"):
        netopt.check({**huber[0], "method": {"kind": "mc_dca"}})
    for method in (netopt.MCBCD(), netopt.EXTRA()):
        with pytest.raises(netopt.InputError, match="this svm problem: it needs a smooth loss"):
            netopt.solve(nx.cycle_graph(4), netopt.SVM(ROWS, LABELS), method)
