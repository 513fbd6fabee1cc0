"""Policy evaluation gives the true values, from matrices, tables and simulators."""

import itertools
import json

import numpy as np
import pytest
from processes import rows_of, run_into
from token_oracles import logged, seed_for, visits

import netopt
from netopt import MCDCA, InputError, PolicyEvaluation, Stop

P = np.array([[0.5, 0.5, 0], [0, 0.2, 0.8], [0.6, 0, 0.4]])
REWARDS = [1, 0, 2]
VALUES = [10.3166783955, 10.3870513723, 11.8296973962]


def test_the_worked_walk_and_its_limits():
    problem = PolicyEvaluation(P, REWARDS)
    result = logged(None, problem, None, 5, seed_for([0, 1, 2, 2, 0], None, problem, None))
    assert result.x == pytest.approx([0.4491670878, -1.6732402260, 2.1785029741], abs=1e-9)
    result = netopt.solve(None, problem)
    assert result.status == "converged"
    assert abs(result.x - VALUES).max() <= result.summary["error"] <= 1e-6
    result = netopt.solve(None, PolicyEvaluation(P, REWARDS, lambda_=0.01), stop=Stop(steps=20_000))
    assert result.x == pytest.approx([2.0479392284, 2.3692890588, 3.5350689537], abs=1e-9)
    assert result.objective == pytest.approx(result.optimum, rel=1e-12)


LAKE = "SFFFFHFHFFFHHFFG"


def lake_step(state, move):
    row, column = np.clip(np.add(divmod(state, 4), [(0, 1), (1, 0), (0, -1), (-1, 0)][move]), 0, 3)
    return (state, 0.0) if LAKE[state] in "HG" else (4 * row + column, float(LAKE[4 * row + column] == "G"))


@pytest.fixture
def lake(write):
    rows = ["{},{},0.25,{}".format(state, *lake_step(state, move)) for state in range(16) for move in range(4)]
    return {
        "problem": {
            "kind": "policy_evaluation",
            "file": write("lake.csv", "\n".join(["state,next_state,probability,reward", *rows])),
        }
    }


def test_the_walk_follows_the_transitions_and_restarts_at_absorbing_states(lake):
    result = netopt.run(lake, {"record.messages": True})
    assert result.x[[0, 14]] == pytest.approx([0.0044772607, 0.3914901602], abs=1e-6)
    moves = {(state, lake_step(state, move)[0]) for state in range(16) for move in range(4)}
    path = visits(result, start=0)
    assert all(
        after == 0 if LAKE[state] in "HG" else (state, after) in moves for state, after in itertools.pairwise(path)
    )
    assert all((u, v) in moves or (v, u) in moves for _, u, v in result.messages.tolist())
    assert netopt.run(lake, {"method.chain": "simple"}).x == pytest.approx(result.x, abs=2e-6)


def test_rows_estimated_by_monte_carlo_approach_the_true_values(lake):
    def errors(samples):
        return [abs(netopt.run(lake, {"problem.samples": samples, "seed": seed}).x - truth).max() for seed in range(9)]

    truth = netopt.run(lake).x
    assert np.median(errors(100)) / np.median(errors(10**6)) == pytest.approx(100, rel=0.7)

    def simulate(state, rng):
        return "abc"[rng.choice(3, p=P["abc".index(state)])], REWARDS["abc".index(state)] + rng.normal()

    result = netopt.solve(None, PolicyEvaluation.from_simulator(simulate, "abc", samples=5000), MCDCA(start="b"))
    assert result.names == ["a", "b", "c"]
    assert result.x == pytest.approx(VALUES, abs=0.5)


def table(write, rows):
    return {
        "problem": {
            "kind": "policy_evaluation",
            "file": write("mdp.csv", f"state,next_state,probability,reward\n{rows}"),
        }
    }


def test_an_absorbing_state_and_the_saved_config(write, tmp_path):
    result = netopt.run(table(write, "0,1,1,5\n1,1,1,0"), out=tmp_path / "out")
    assert result.x == pytest.approx([5, 0], abs=1e-6)
    assert list(rows_of(result.folder / "solution.csv")[0]) == [
        "state",
        "value",
    ]
    assert (netopt.run(result.folder / "config.yaml").x == result.x).all()


def test_a_queue_whose_far_states_are_rare_converges_by_default(write):
    config = table(write, "".join(f"{i},{min(i + 1, 14)},0.2,{i}\n{i},{max(i - 1, 0)},0.8,{i}\n" for i in range(15)))
    assert netopt.run(config).status == "converged"
    assert "Node 14 gets only 3e-09 of the visits" in netopt.check(config, {"method.chain": "mdp"})["notes"][0]


def test_a_discount_near_1_leaves_a_slow_chain_sooner(lake):
    chains = [netopt.check(lake, {"problem.discount": discount})["method"]["chain"] for discount in (0.9, 0.999)]
    assert chains == ["mdp", "simple"]
    assert netopt.run(lake, {"problem.discount": 0.999}).status == "converged"


def test_a_state_apart_from_the_others_gets_an_edge(write):
    result = netopt.run(table(write, "0,1,1,5\n1,1,1,0\n2,2,1,1"))
    assert result.x == pytest.approx([5, 0, 10], abs=1e-6)
    assert "link state 0 with 2" in result.notes[0]


def test_states_that_the_policy_never_returns_to_still_get_their_values(write):
    config = table(write, "a,b,1,1\nb,c,1,0\nc,b,1,2")
    assert netopt.run(config).x == pytest.approx([1 + 0.81 * 2 / 0.19, 0.9 * 2 / 0.19, 2 / 0.19], abs=1e-6)
    with pytest.raises(InputError, match=r"reducible chain.*Set it to simple"):
        netopt.run(config, {"method.chain": "mdp"})


@pytest.mark.parametrize(
    ("rows", "overrides", "message"),
    [
        ("0,1,0.8,5\n1,1,1,0", {}, "mdp.csv: the probabilities from state 0 sum to 0.8"),
        ("0,1,1,5", {}, "from state 1 sum to 0. If it is absorbing"),
        ("0,1,1,5\n1,1,-1,0", {}, "line 3: the probability is -1"),
        ("0,1,1,5\n1,1,1,0", {"problem.discount": 1}, "problem.discount cannot be 1"),
        ("0,1,1,5\n1,1,1,0", {"graph.kind": "ring"}, "graph.kind has no effect"),
        ("0,1,1,5\n1,1,1,0", {"method.kind": "mc_bcd"}, "These can: mc_dca, sdca, random_bcd"),
        ("0,1,1,5\n1,1,1,0", {"problem.lambda": 1, "stop.error": 1}, "stop.error is for"),
    ],
)
def test_bad_input_is_refused(write, rows, overrides, message):
    with pytest.raises(InputError, match=message):
        netopt.check(table(write, rows), overrides)


@pytest.mark.launches
def test_the_real_lake_on_two_ranks(real_data, write, tmp_path):
    config = write(
        "c.yaml", f"problem: {{kind: policy_evaluation, file: '{real_data}/frozenlake8x8.csv', discount: 0.9}}"
    )
    assert run_into(tmp_path / "out", config, ranks=2)["status"] == "converged"
    expected = json.loads((real_data / "expected.json").read_text())["mdp"]["frozenlake8x8.csv"]["value"]
    assert [float(row["value"]) for row in rows_of(tmp_path / "out/solution.csv")] == pytest.approx(expected, abs=1e-6)
