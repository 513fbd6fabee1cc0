"""A dispatch reaches the known cost and price, however its case is written, and bad cases are refused."""

import gzip
import json

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from cases import case_text, mat_bytes, mixed_case, tables_of
from hypothesis import given
from hypothesis import strategies as st
from processes import netopt as command
from processes import rows_of, run_into

import netopt
from netopt import RCD, Dispatch, InputError, Record, Stop

TWO = [(1, 0, 10), (2, 0, 10)]
LINEAR = ["2 0 0 2 2 0", "2 0 0 2 5 0"]
PLAIN = case_text(TWO, LINEAR, 15)
TABLES = tables_of(PLAIN)


@pytest.fixture
def solve(write):
    def solve_case(text, graph=None, *method, **options):
        return netopt.solve(graph, Dispatch(write("c.m", text)), *method, **options)

    return solve_case


@pytest.mark.parametrize(
    "name",
    [
        "pglib_opf_case14_ieee.m",
        "pglib_opf_case30_as.m",
        "pglib_opf_case500_goc.m",
        "pglib_opf_case3012wp_k.m",
        "RTS_GMLC.m",
    ],
)
def test_real_cases_reach_their_cost_and_price(real_data, name):
    expected = json.loads((real_data / "expected.json").read_text())["power"][name]
    result = netopt.solve(None, Dispatch(real_data / name))
    assert result.status == "converged"
    assert len(result.nodes) == expected["buses"]
    assert len(result.x) == expected["generators_in_service"]
    assert [result.objective, result.optimum] == pytest.approx([expected["optimal_cost"]] * 2, rel=1e-9)
    assert result.summary["price"] == pytest.approx(expected["marginal_price"], rel=1e-6)
    assert result.x.sum() == pytest.approx(expected["demand"], rel=1e-12)
    assert result.trace["feasibility"].max() < 1e-9


def cvxpy_cost(power, terms):
    """Return the largest of three lines, or else a cubic, whose power is scaled for the solver."""
    if len(terms) == 3:
        return cp.maximum(*(slope * power + intercept for slope, intercept in terms))
    cost = 0
    for coefficient, degree in zip(terms, (3, 2, 1, 0), strict=True):
        if coefficient:
            monomial = (power / 100) ** degree if degree else 1
            cost += coefficient * 100**degree * monomial
    return cost


@pytest.mark.parametrize(("seed", "kinds", "tau"), [(0, 4, 2), (1, 4, 3), (2, 3, 2), (3, 3, 5), (4, 2, 2), (5, 1, 4)])
def test_mixed_costs_reach_cvxpys_optimum_along_edges(solve, seed, kinds, tau):
    text, graph, generators, terms, demand = mixed_case(seed, kinds)
    power = cp.Variable(len(terms))
    _, least, most = np.array(generators).T
    costs = [cvxpy_cost(p, t) for p, t in zip(power, terms, strict=True)]
    balance = cp.sum(power) == demand
    best = cp.Problem(cp.Minimize(sum(costs)), [balance, least <= power, power <= most]).solve("CLARABEL")
    result = solve(text, None, RCD(tau=tau), record=Record(every=1e-9, messages=True))
    assert result.status == "converged"
    assert [result.objective, result.optimum] == pytest.approx([best] * 2, rel=1e-6)
    assert result.summary["price"] == pytest.approx(-balance.dual_value, rel=1e-3)
    assert result.trace["feasibility"].max() < 1e-10
    assert (np.diff(result.trace["objective"]) < 1e-9).all()
    assert (least <= result.x).all()
    assert (result.x <= most).all()
    assert len(result.messages) == result.summary["edge_messages"]
    assert all(graph.has_edge(result.nodes[s], result.nodes[t]) for _, s, t in result.messages.tolist())
    flexible = int((least < most).sum())
    one_step = solve(text, None, RCD(tau=flexible), stop=Stop(steps=1))
    assert one_step.objective == pytest.approx(result.optimum, rel=1e-12)


def test_linear_costs_and_the_files_of_a_run(write, tmp_path):
    write("c.m", case_text([(1, 0, 10, 0), *TWO], ["2 0 0 2 1 0", *LINEAR, *["2 0 0 2 99 0"] * 3], 15))
    summary = run_into(tmp_path / "out", write("c.yaml", "problem: {kind: dispatch, file: c.m}"))
    assert (summary["objective"], summary["optimum"], summary["price"]) == (45, pytest.approx(45), 5)
    assert (tmp_path / "out/solution.csv").read_text() == "generator,bus,power\n2,1,10.0\n3,2,5.0\n"
    assert rows_of(tmp_path / "out/trace.csv")[-1]["price"] == "5.0"
    assert netopt.run(tmp_path / "out/config.yaml").objective == 45
    assert "45, at the price 5" in command("check", tmp_path / "c.yaml").stdout


@pytest.mark.parametrize(
    ("cost", "objective", "price"),
    [
        ("2 0 0 2 7 3 0 0", 73, 7),
        ("2 0 0 4 0 0.5 7 3", 123, 17),
        ("2 0 0 4 1 0 0 0", 1000, 300),
        ("2 0 0 1 4", 4, 0),
        ("1 0 0 4 0 0 1 0.33333 2 0.66667 3 1", 10 / 3, 1 / 3),
        ("1 0 0 3 12 24 15 30 18 60", 20, 2),
    ],
)
def test_cost_rows_on_one_bus_with_nothing_to_trade(solve, cost, objective, price):
    result = solve(case_text([(1, 0, 20)], [cost], 10, edges=()))
    assert (result.status, result.steps) == ("converged", 0)
    assert [result.objective, result.summary["price"]] == pytest.approx([objective, price], rel=1e-4)


@pytest.mark.parametrize(
    ("generators", "demand", "x", "price"),
    [
        (TWO, 20, [10, 10], 5),
        (TWO, 0, [0, 0], 2),
        (TWO, 10, [10, 0], 3.5),
        ([(1, 0, "Inf"), (1, 0, "Inf")], 15, [15, 0], 2),
        ([(1, 0, 30), (2, -10, 0)], 15, [25, -10], 2),
        ([(1, 4, 4), (2, 6, 6)], 10, [4, 6], None),
    ],
)
def test_demand_at_the_edges_infinite_limits_and_loads(solve, generators, demand, x, price):
    result = solve(case_text(generators, LINEAR, demand))
    assert (result.status, result.summary["price"]) == ("converged", price)
    assert result.x == pytest.approx(x)
    assert "price" in str(result)


SPELLINGS = {
    "names": PLAIN + "mpc.bus_name = {'a;b'; '5% tap ]'; 'it''s'};\nmpc.reserves.zones = [1 1]';\nend",
    "names and Qmax": PLAIN.replace("99 -99", "Inf -99") + "mpc.bus_name = {'a;b'; '5% tap'};",
    "Inf": PLAIN.replace("99 -99", "Inf -Inf"),
    "no semicolons": PLAIN.replace(";\n", "\n"),
    "commas and comments": PLAIN.replace("0 0 ", "0, 0,").replace(";\n", "; % it's [a] row; 1 2\n"),
    "one line": PLAIN.replace("\n\t", " ").replace("\n]", "]"),
    "continued": PLAIN.replace("100 1 ", "100 ... on\n 1 "),
    "block comment": PLAIN + "%{\nmpc.bus(:, 3) = 0;\n%}\n",
    "exponents": PLAIN.replace(" 15 ", " 1.5D+1 "),
    "another name": PLAIN.replace("mpc", "grid"),
    "no header": PLAIN.partition("\n")[2],
    "version 1": PLAIN.replace("mpc = ", "[baseMVA, bus, gen, branch, areas, gencost] = ").replace("mpc.", ""),
    "Windows": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "kilowatts": PLAIN.replace(" 15 ", " 15000 ")
    + "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, ...\n PD, QD] = idx_bus;\n"
    + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;",
    "arithmetic": PLAIN.replace(" 135 ", " 110/sqrt(3) ").replace(" 15 ", " 30/2 "),
    "a switch": PLAIN.replace("mpc.version", "pinned = 0;\nmpc.version") + "if pinned\n  mpc.gen(1, 9) = 5;\nend",
    "an empty struct first": PLAIN.replace("mpc.version", "mpc = struct();\nmpc.version"),
    "other fields from code": PLAIN + "mpc.made = datestr(now);\nmpc.if.map = [1 2];\nmpc.bus_name{2} = 'b';",
    ".mat": mat_bytes({"mpc": TABLES}),
    ".mat, compressed": mat_bytes({"grid": {**TABLES, "bus_name": np.array(["a", "b"], object)}}, do_compression=True),
    ".mat of version 1": mat_bytes({"baseMVA": 100, **TABLES}),
    ".mat, packed": gzip.compress(mat_bytes({"mpc": TABLES})),
    ".mat of integers": mat_bytes({"mpc": {name: table.astype(np.int16) for name, table in TABLES.items()}}),
    ".mat beside another case": mat_bytes({"old": {"bus": TABLES["bus"]}, "mpc": TABLES}),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_give_the_plain_files_answer(solve, text):
    assert solve(text).x.tolist() == [10, 5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "mpc.bus(:, 3) = rand * mpc.bus(:, 3);", "line 19: 'rand' is no variable.*does not run code"),
        (PLAIN + "\nx = 1; system('touch hacked')", "line 20: .*system.* is a statement that may change the case"),
        (PLAIN + "mpc = scale_load(2, mpc);", "line 19"),
        (PLAIN.replace("];\nmpc.gen ", "] * k;\nmpc.gen "), "line 7: 'k' is no variable"),
        (PLAIN.replace(" 15 ", " 15MW "), "line 5: 'MW' is not understood"),
        (PLAIN[:-8], "line 15: a bracket opens here and never closes"),
        (PLAIN.partition("mpc.gencost")[0], "has no mpc.gencost"),
        (PLAIN.replace("2 0 0 99", "2 0 99"), "line 10: this row of gen has 9 numbers, and should have 10"),
        (case_text(TWO, LINEAR, 25), "demand is 25 MW.*capacity of 20 MW"),
        (case_text([(1, 8, 10), (2, 8, 10)], LINEAR, 15), "at least 16 MW"),
        (
            case_text([(1, 0, 10), (2, 0, 20)], [LINEAR[0], "1 0 0 3 0 0 10 200 20 300"], 15),
            "line 17: generator 2: .*not convex",
        ),
        (case_text(TWO, [LINEAR[0], "2 0 0 3 -1 50 0"], 15), "generator 2: its cost is not convex"),
        (case_text(TWO, [LINEAR[0], "2 0 0 3 1 50"], 15), "generator 2: its NCOST of 3 calls for 3"),
        (case_text(TWO, [LINEAR[0], "3 0 0 2 1 50"], 15), "has the model 3"),
        (case_text(TWO, [LINEAR[0], "1 0 0 2 5 1 5 2"], 15), "do not rise"),
        (case_text(TWO, LINEAR[:1], 15), "1 row for 2 generators"),
        (case_text([(1, 0, 10), (7, 0, 10)], LINEAR, 15), "line 10: row 2 of gen names a bus"),
        (case_text([(1, 0, 10), (2, 11, 10)], LINEAR, 15), "row 2 of gen needs a Pmin that is at most"),
        (case_text([(1, 0, 10, 0), (2, 0, 10, 0)], LINEAR, 15), "no generator in service"),
        (case_text(TWO, LINEAR, 15, [(1, 2), (3, 4)]), "not connected"),
        ("source,target\n1,2", "line 1"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_bad_cases_are_refused_with_their_line(solve, text, message):
    with pytest.raises(InputError, match=message):
        solve(text)


@given(
    st.integers(0, len(PLAIN) - 1),
    st.integers(0, 6),
    st.sampled_from(["", "[", "]", "'", ";", "\n", " NaN ", " -Inf ", "9", "-", "%", "..."]),
)
def test_a_damaged_case_is_solved_or_refused(tmp_path_factory, place, length, text):
    file = tmp_path_factory.mktemp("case") / "c.m"
    file.write_text(PLAIN[:place] + text + PLAIN[place + length :])
    try:
        assert netopt.solve(None, Dispatch(file)).status == "converged"
    except InputError as error:
        assert "c.m" in str(error)


def test_islands_and_isolated_buses_take_their_demand_with_them(write, solve):
    text = case_text([*TWO, (4, 0, 50)], [*LINEAR, "2 0 0 2 1 0"], 15, [(1, 2), (2, 3), (4, 5)])
    text = text.replace("5 1 0 ", "5 1 7 ")
    config = {"graph": {"component": "largest"}, "problem": {"kind": "dispatch", "file": write("i.m", text)}}
    assert netopt.run(config).x.tolist() == [10, 5]
    result = solve(text.replace("5 1 7 ", "5 4 7 ").replace("4 1 0 0", "4 4 0 0"))
    assert result.x.tolist() == [10, 5]
    assert "isolated buses" in result.notes[0]


def test_another_graph_may_carry_the_messages(solve):
    text = mixed_case(0)[0]
    own = solve(text)
    for graph in (nx.complete_graph(20), nx.cycle_graph(14), nx.path_graph(range(30, 0, -1))):
        result = solve(text, graph, record=Record(messages=True))
        assert result.objective == pytest.approx(own.objective)
        assert len(result.nodes) == len(graph)
        assert all(graph.has_edge(result.nodes[s], result.nodes[t]) for _, s, t in result.messages.tolist())
    with pytest.raises(InputError, match=r"has 25 nodes.*each bus \(20\) or generator in service \(14\)"):
        solve(text, nx.cycle_graph(25))


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (RCD(tau=3), "only 2 generators move"),
        (RCD(routed=False), "method.routed does not apply"),
        (RCD(probabilities="walk"), "method.probabilities does not apply"),
        (netopt.CenterFree(), "Use rcd"),
    ],
)
def test_methods_that_do_not_suit_are_refused(solve, method, message):
    with pytest.raises(InputError, match=message):
        solve(PLAIN, None, method)
