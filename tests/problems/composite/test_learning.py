"""The learning problems agree with scikit-learn, and their data is read from many forms."""

import gzip
import sys

import networkx as nx
import numpy as np
import pytest
from processes import finished
from scipy import optimize, sparse
from sklearn import datasets, linear_model, preprocessing, svm
from token_oracles import GRAPH, random_data

import netopt
from netopt import SVM, ElasticNet, InputError, Lasso, Logistic, Record, Ridge, Stop
from netopt.network.graph import Network
from netopt.problems.datasets import read_dataset

ROWS, TARGETS, LABELS = random_data(60)
EXACT = {"fit_intercept": False, "tol": 1e-12, "max_iter": 10**6}


def solved(problem, method=None, graph=GRAPH):
    return netopt.solve(graph, problem, method, stop=Stop(epochs=20_000), record=Record(every=1e9))


@pytest.mark.parametrize(
    ("problem", "targets", "model"),
    [
        (Ridge, TARGETS, linear_model.Ridge(6, fit_intercept=False)),
        (Lasso, TARGETS, linear_model.Lasso(0.1, **EXACT)),
        (ElasticNet, TARGETS, linear_model.ElasticNet(0.15, l1_ratio=1 / 3, **EXACT)),
        (Logistic, LABELS, linear_model.LogisticRegression(C=1 / 6, solver="newton-cg", **EXACT)),
        (SVM, LABELS, svm.LinearSVC(C=1 / 6, loss="hinge", random_state=0, **{**EXACT, "tol": 1e-9})),
    ],
)
def test_weights_are_those_of_scikit_learn_from_any_kind_of_matrix(problem, targets, model):
    result = solved(problem(ROWS, targets, lambda_=0.1))
    assert result.x == pytest.approx(model.fit(ROWS, targets).coef_.ravel(), abs=1e-7)
    assert result.objective == pytest.approx(result.optimum, rel=1e-11)
    for form in (sparse.csr_matrix, sparse.csc_array, sparse.coo_array):
        given = form(ROWS)
        assert solved(problem(given, targets, lambda_=0.1)).x.tobytes() == result.x.tobytes()
        assert (given.toarray() == ROWS).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_reference_on_wide_repeated_and_badly_scaled_data(seed):
    rows, targets, labels = random_data(12 + 6 * seed, 24, seed)
    rows = np.column_stack([rows, rows[:, 1], np.zeros(len(rows))]) * 10.0 ** (seed % 4 - 2)
    strength = 10.0 ** (seed % 4 - 3)
    for problem in (Lasso(rows, 1e3 * targets, lambda_=1e3 * strength), SVM(rows, labels, lambda_=10 * strength**2)):
        result = solved(problem)
        assert result.objective == pytest.approx(result.optimum, rel=1e-9)


def test_a_box_against_bounded_least_squares():
    stacked = np.vstack([ROWS, np.sqrt(0.6) * np.eye(9)])
    wanted = np.concatenate([TARGETS, np.zeros(9)])
    best = optimize.lsq_linear(stacked, wanted, (0.05, 0.5), method="bvls")
    for method in (None, netopt.AcceleratedBCD()):
        result = solved(Ridge(ROWS, TARGETS, lower=0.05, upper=0.5), method)
        assert result.x == pytest.approx(best.x, abs=1e-9)
        assert result.optimum == pytest.approx(best.cost / 60, rel=1e-11)


def test_a_lasso_whose_optimum_is_zero_has_converged_at_once():
    result = netopt.solve(GRAPH, Lasso(ROWS, TARGETS, lambda_=100))
    assert (result.status, result.steps, result.gap) == ("converged", 0, 0)


@pytest.mark.parametrize(
    ("problem", "model"), [(Ridge, linear_model.Ridge(6)), (Lasso, linear_model.Lasso(0.1, tol=1e-13))]
)
def test_standardising_and_an_intercept_give_weights_in_the_users_units(problem, model):
    rows = ROWS * np.arange(1, 10) + 50
    targets = TARGETS + 200
    result = solved(problem(rows, targets, lambda_=0.1, intercept=True, standardize=True, names=list("abcdefghi")))
    scaled = preprocessing.StandardScaler().fit_transform(rows)
    assert rows @ result.x[:-1] + result.x[-1] == pytest.approx(model.fit(scaled, targets).predict(scaled), abs=1e-7)
    assert result.names == [*"abcdefghi", "intercept"]


def test_sparse_data_is_scaled_and_not_centred():
    result = solved(Logistic(sparse.csr_array(ROWS), LABELS, standardize=True, intercept=True))
    by_hand = solved(Logistic(np.column_stack([ROWS / ROWS.std(axis=0), np.ones(60)]), LABELS))
    assert result.x == pytest.approx(by_hand.x / [*ROWS.std(axis=0), 1], abs=1e-9)


def test_a_split_by_label_is_uneven_and_changes_no_optimum():
    rows, _, labels = random_data(600)
    problem = Logistic(rows, labels, split="label", concentration=0.1)
    split = problem._composite(Network(range(10))).split(600, 10, True)
    holders = split.holders()
    purity = abs(np.bincount(holders, labels, 10)).sum() / 600
    assert sorted(split.order) == list(range(600))
    assert split.sizes().max() > 120
    assert purity > 0.6
    graph = nx.petersen_graph()
    for uneven in (problem, Logistic(rows, labels, split="random")):
        assert netopt.solve(graph, uneven, stop=Stop(gap=1e-11)).x == pytest.approx(
            solved(Logistic(rows, labels)).x, abs=1e-4
        )


@pytest.mark.parametrize("labels", [(0, 1), (1, 2), ("no", "yes"), (False, True)])
def test_any_two_labels_count_as_minus_and_plus_one(labels):
    result = solved(SVM(ROWS, np.where(LABELS > 0, labels[1], labels[0])))
    assert (result.x == solved(SVM(ROWS, LABELS)).x).all()
    assert f"label {labels[0]} counts as -1" in result.notes[0]


MATRIX = [[2, 0, 4.5], [0, -1, 0]]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("1 1:2 3:4.5\n-1 2:-1\n", [1, 2, 3]),
        ("1 0:2 2:4.5\n-1 1:-1", [0, 1, 2]),
        ("# note\r\n+1 qid:9 3:4.5\t1:2 \r\n\r\n-1 qid:9 2:-1 # why\r\n".encode("utf-16"), [1, 2, 3]),
        ("Age,Body Mass,z,y\n2,0,4.5,1\n0,-1,0,-1\n", ["Age", "Body Mass", "z"]),
        ("My data, from May\n\na;b;c;y\n2;0;4,5;1\n;;;\n0;-1;0;-1\n", ["a", "b", "c"]),
        ("a\tb\tc\ty\n2\t0\t4.5\t1\n0\t-1\t0\t-1\n", ["a", "b", "c"]),
        (",a,b,c,y\n0,2,0,4.5,1\n1,0,-1,0,-1\n", ["a", "b", "c"]),
        ('"a" "b" "c" "y"\n"1" 2 0 4.5 1\n"2" 0 -1 0 -1\n', ["a", "b", "c"]),
        ("# from May, by hand, in kg, all\na,b,c,y\n2,0,4.5,1\n0,-1,0,-1\n", ["a", "b", "c"]),
        ("2,0,4.5,1\n0,-1,0,-1\n", ["1", "2", "3"]),
        ("0,1,2,3\n2,0,4.5,1\n0,-1,0,-1\n", ["0", "1", "2"]),
        ("# a b c y\n2 0 4.5 1\n0 -1 0 -1\n", ["a", "b", "c"]),
        ("2019,2020,2021,2022\n2,0,4.5,1\n0,-1,0,-1\n", ["2019", "2020", "2021"]),
        (",0,1,2,3\n0,2,0,4.5,1\n1,0,-1,0,-1\n", ["0", "1", "2"]),
        ("Unnamed: 0,a,b,c,y\n0,2,0,4.5,1\n1,0,-1,0,-1\n", ["a", "b", "c"]),
        ("2019,2020,2021,y\n2,0,4.5,1\n0,-1,0,-1\n", ["2019", "2020", "2021"]),
    ],
)
def test_one_data_set_in_many_forms(write, content, names):
    data = read_dataset(write("data", content), None, labelled=True)
    assert sparse.csr_array(data.features).toarray().tolist() == MATRIX
    assert data.targets.tolist() == [1, -1]
    assert list(data.names) == names


def test_a_named_target_and_labels_that_are_text(write):
    data = read_dataset(write("d.csv", "Sick,a,b,c\nyes,2,0,4.5\nno,0,-1,0\n"), "sick", labelled=True)
    assert data.features.tolist() == MATRIX
    assert data.targets.tolist() == ["yes", "no"]
    for first in ("7", "Ann"):
        path = write("d.csv", f"id,a,y,b,c\n{first},2,1,0,4.5\n8,0,0,-1,0\n")
        assert read_dataset(path, "y", labelled=True, ignore=["ID"]).features.tolist() == MATRIX
    assert read_dataset(write("d.csv", "2,0,4.5,yes\n0,-1,0,no\n"), None, labelled=True).features.tolist() == MATRIX


@pytest.mark.parametrize(
    ("first", "header", "rows", "noted"),
    [("0,1,2", None, 2, True), ("0,1,2", False, 3, False), ("0,1,7", None, 3, False), ("0,1,7", True, 2, False)],
)
def test_a_first_row_of_whole_numbers(write, first, header, rows, noted):
    data = read_dataset(write("d.csv", f"{first}\n0.5,1,2\n3,4,5\n"), None, labelled=False, header=header)
    assert (len(data.targets), bool(data.notes)) == (rows, noted)


@pytest.mark.parametrize("top", ["", "1;2;3\n"], ids=["no header", "a header of numbers"])
def test_a_row_that_equals_the_columns_names_is_still_data(write, top):
    data = read_dataset(write("d.csv", f"{top}0,5;7;4\n1;2;3\n5;1;6\n"), None, labelled=False)
    assert data.targets.tolist() == [4, 3, 6]


def test_labels_of_any_type_keep_their_order_and_none_may_be_missing():
    assert (solved(SVM(ROWS, np.where(LABELS > 0, 10, 2).astype(object))).x == solved(SVM(ROWS, LABELS)).x).all()
    for missing in (None, np.nan):
        with pytest.raises(InputError, match="Give that row a label"):
            SVM(ROWS, np.array(["yes", missing] * 30, object))


def test_one_column_of_huge_numbers_does_not_pass_for_convergence():
    rows, targets, _ = random_data(2100, 501)
    rows[:, 0] = 1.7e9 + 1e7 * rows[:, 0]
    targets = targets + 20
    result = netopt.solve(nx.cycle_graph(501), Lasso(rows, targets), record=Record(every=20))
    slopes = rows.T @ (rows @ result.x - targets) / 2100
    assert (result.status, result.optimum) == ("converged", None)
    assert abs(slopes[1:]).max() < 0.0101


@pytest.mark.parametrize("method", [netopt.MCDCA(), netopt.MCBCD()])
def test_a_large_problem_whose_optimum_is_zero_converges(method):
    result = netopt.solve(
        GRAPH, ElasticNet(*random_data(30, 600)[:2], lambda_=1e3), method, stop=Stop(gap=1e-6, epochs=999)
    )
    assert result.status == "converged"
    assert not result.x.any()


def test_a_long_table_is_read_whole_and_in_silence(tmp_path):
    rows, targets, _ = random_data(2000)
    np.savetxt(tmp_path / "d.csv", np.column_stack([rows, targets]), delimiter=",")
    (tmp_path / "c.yaml").write_text("graph: {kind: petersen}\nproblem: {kind: ridge, file: d.csv}")
    done = finished([sys.executable, "-W", "error::ResourceWarning", "-m", "netopt", "check", tmp_path / "c.yaml"])
    assert (done.returncode, done.stderr) == (0, "")
    assert (read_dataset(tmp_path / "d.csv", None, labelled=False).features == rows).all()


def test_a_long_libsvm_file_that_scikit_learn_wrote(tmp_path):
    rows, targets, _ = random_data(2000)
    datasets.dump_svmlight_file(rows, targets, str(tmp_path / "d"), zero_based=False)
    (tmp_path / "d.gz").write_bytes(gzip.compress((tmp_path / "d").read_bytes()))
    for name in ("d", "d.gz"):
        assert read_dataset(tmp_path / name, None, labelled=False).features.toarray() == pytest.approx(rows, abs=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1:2\n2 1:3\n3 1:4\n", r"data: the targets take 3 values \(1, 2, 3\), and svm needs two"),
        ("1 1:2\n1 1:3\n", "take 1 value"),
        ("1 1:2\n-1 1:x\n", "line 2: .* is not a LIBSVM row"),
        ("1 1:2\n-1 1:2 3\n", "line 2: .* is not a LIBSVM row"),
        ("1 1:2\n1,2 1:2\n", "line 2: .* is not a LIBSVM row"),
        ("1 1:2\n\n-1 1:nan\n", "line 3: a number is not finite"),
        ("1 1:2\n-1 1:2 2:3 1:4\n", "line 2: a feature occurs twice"),
        ("a,b,y\n1,,1\n2,3,0\n", "line 2: the column b is empty"),
        ("0.5,NA,1\n2,3,0\n4,5,1\n", "line 1: the column 2 is 'NA'"),
        ("0,1,2\n2,3,0\n4,5,1\n", "line 1: .* may be a header or data"),
        ("time,a,y\n2020-01-01 00:00:00,0.5,1\n2020-01-01 01:00:00,1.5,0\n", "the column time holds no numbers"),
        ("1,,1\n2,3,0\n4,5,1\n", "line 1: the column 2 is empty"),
        ("a,b,y\n1,red,1\n2,blue,0\n", "line 2: the column b holds no numbers.*problem.ignore"),
        ("a,b,y\nkm,kg,-\n1,2,1\n2,3,0\n", "line 2: the column a is 'km'"),
        ("a,b,y\n1,2,1\n2,3,\n", "line 3: the column y is empty"),
        ("just words\n", "neither LIBSVM nor a table"),
        ("", "neither LIBSVM nor a table"),
    ],
)
def test_bad_data_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        netopt.check({"graph": {"kind": "ring", "nodes": 3}, "problem": {"kind": "svm", "file": write("data", text)}})


@pytest.mark.launches
def test_real_data_reaches_every_known_optimum_on_two_ranks(real_data, write):
    script = """
import json, sys, netopt
folder = sys.argv[1]
for name, facts in json.load(open(f"{folder}/expected.json"))["learning"].items():
    for kind in ("ridge", "lasso", "logistic", "hinge"):
        for case in facts.get(kind, ()):
            problem = {"kind": kind.replace("hinge", "svm"), "file": f"{folder}/{name}", "lambda": case["lambda"]}
            result = netopt.run({"graph": {"kind": "ring", "nodes": 20}, "problem": problem})
            if result.rank == 0:
                gap = (result.objective - case["optimum"]) / (result.trace["objective"][0] - case["optimum"])
                print(result.summary["ranks"], gap, result.optimum / case["optimum"] - 1)
"""
    done = finished([sys.executable, write("all.py", script), real_data], ranks=2)
    ranks, gaps, errors = np.loadtxt(done.stdout.splitlines()).T
    assert len(gaps) == 12
    assert (ranks == 2).all()
    assert abs(gaps).max() <= 1e-6
    assert abs(errors).max() < 1e-11
