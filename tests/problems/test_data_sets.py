"""Data sets as people save them: categories, booleans, missing values, arrays, frames, and large files."""

import bz2
import io
import os
import re
import threading
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from savers import Sheet, damaged, sheets
from scipy import sparse
from sklearn import datasets, linear_model, preprocessing

import netopt
from netopt import InputError
from netopt.inputs import matrices
from netopt.problems.datasets import read_dataset

some = settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])

X = np.array([[1.5, 0], [2, 1], [-3, 1], [4, 0], [0.25, 1]])
Y = np.array([2, 4.5, -6, 8, 1])
CLEAN = "a,b,y\n" + "".join(f"{a:g},{b:g},{y:g}\n" for (a, b), y in zip(X, Y, strict=True))
STOP = {"gap": 1e-14, "epochs": 20_000}


def run(file, kind="ridge", **keys):
    problem = {"kind": kind, "file": file, **keys}
    return netopt.run({"graph": {"kind": "path", "nodes": 2}, "problem": problem, "stop": STOP})


def solve(problem):
    return netopt.solve(nx.path_graph(2), problem, stop=netopt.Stop(**STOP))


def ridge_optimum(features, targets):
    """From the normal equations, for the default lambda."""
    rows, columns = features.shape
    weights = np.linalg.solve(features.T @ features / rows + 0.01 * np.eye(columns), features.T @ targets / rows)
    return pytest.approx(np.mean((features @ weights - targets) ** 2) / 2 + 0.005 * weights @ weights, rel=1e-10)


def saved(save, *arguments, **keywords):
    file = io.BytesIO()
    save(file, *arguments, **keywords)
    return file.getvalue()


def dense(data):
    return sparse.csr_array(data.features).toarray().tolist()


LIBSVM = saved(lambda file: datasets.dump_svmlight_file(X, Y, file, zero_based=False))
TABLE = np.column_stack([X, Y])
FILES = {
    "packed.svm.bz2": bz2.compress(LIBSVM),
    "sizes.svm": b"5 2 4\n" + LIBSVM,
    "sizes.csv": CLEAN.replace("a,b,y", "5,2,low,high"),
    "sizes as long as a row.csv": CLEAN.replace("a,b,y", "5,2,price"),
    "sizes alone.csv": CLEAN.replace("a,b,y", "5,2"),
    "sizes with a wrong width.csv": CLEAN.replace("a,b,y", "5,1,low,high"),
    "book.xlsx": saved(lambda file: pd.DataFrame({"a": X[:, 0], "b": X[:, 1] == 1, "y": Y}).to_excel(file)),
    "named.npz": saved(np.savez, y=Y, X=X),
    "unnamed.npz": saved(np.savez_compressed, X, Y[:, None]),
    "vectors.npz": saved(np.savez, a=X[:, 0], b=X[:, 1] == 1, price=Y),
    "sparse.npz": saved(sparse.save_npz, sparse.coo_array(TABLE)),
    "matrix.npy": saved(np.save, TABLE),
    "records.npy": saved(np.save, pd.DataFrame(TABLE, columns=list("aby")).to_records(index=False)),
    "booleans.csv": "a,b,y\n1.5,False,2\n2,TRUE,4.5\n-3,true,-6\n4,FALSE,8\n0.25,True,1\n",
    "booleans and no header.csv": "1.5,False,2\n2,TRUE,4.5\n-3,true,-6\n4,FALSE,8\n0.25,True,1\n",
}


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_gives_the_same_optimum(write, name):
    result = run(write(name, FILES[name]))
    assert result.optimum == ridge_optimum(X, Y)
    assert any("line 1 is taken for the sizes" in note for note in result.notes) == name.startswith("sizes")


@pytest.mark.parametrize("name", ["packed.svm.bz2", "sizes.csv", "book.xlsx", "named.npz", "booleans.csv"])
def test_a_pipe_is_read_once(tmp_path, name):
    content = FILES[name] if isinstance(FILES[name], bytes) else FILES[name].encode()
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[content], daemon=True).start()
    assert dense(read_dataset(pipe, None, labelled=False)) == X.tolist()


@pytest.mark.parametrize(
    ("name", "load"),
    [("iris", datasets.load_iris), ("wine_data", datasets.load_wine), ("breast_cancer", datasets.load_breast_cancer)],
)
def test_the_files_that_come_with_scikit_learn(name, load):
    data = read_dataset(Path(datasets.__file__).parent / "data" / f"{name}.csv", None, labelled=True)
    assert (data.features == load().data).all() and (data.targets == load().target).all()


@pytest.mark.parametrize("text", ["2,1\n5,6\n7,9\n", "2,2,yes\n5,6,no\n7,9,yes\n"])
def test_a_row_of_data_is_not_taken_for_sizes(write, text):
    assert len(read_dataset(write("d.csv", text), None, labelled=True).targets) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"6 2\n" + LIBSVM, "line 1: .* 6 rows and 2 features, but the file has 5 and 2"),
        (b"5 1\n" + LIBSVM, "line 1: .* 5 rows and 1 feature, but the file has 5 and 2"),
        (LIBSVM + b"5 2\n", "line 6: '5 2' is not a LIBSVM row"),
        *(
            (LIBSVM + b"1 " + pair, "line 6: .* is not a LIBSVM row")
            for pair in b"-1:2 1.5:2 1:2:3 1: :2 1:1_0".split()
        ),
        (CLEAN.replace("a,b,y", "6,2"), "line 1: the column 3 is empty"),
        (saved(np.save, Y), r"an array of the shape \(5,\)"),
        (saved(np.save, TABLE * 1j), "complex128. Save a real matrix"),
        (saved(np.save, np.where(TABLE == 4, np.inf, TABLE)), r"row 3 \(from 0\): the column 1 is 'inf'"),
        (saved(np.savez, X=X, y=Y[:4]), r"X \(5, 2\) of float64, y \(4,\)"),
        (saved(np.savez, X=X, Z=X, y=Y), "one real matrix .* problem.ignore"),
        (saved(np.savez, X=X, y=Y, version=3), r"version \(\) .* problem.ignore"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_that_is_no_data_set(write, content, message):
    with pytest.raises(InputError, match=message):
        read_dataset(write("d", content), None, labelled=False)


def test_keys_choose_among_arrays(write):
    path = write("d.npz", saved(np.savez, price=Y, train=X, test=X[:2], weight=Y + 1))
    data = read_dataset(path, "price", labelled=False, ignore=["test"])
    assert data.names == ["train1", "train2", "weight"] and data.targets.tolist() == Y.tolist()
    assert dense(data) == np.column_stack([X, Y + 1]).tolist()


@settings(some, max_examples=100)
@given(st.sampled_from([name for name in FILES if ".np" in name]).flatmap(lambda name: damaged(FILES[name])))
def test_a_damaged_numpy_file_is_read_or_refused(write, content):
    try:
        data = read_dataset(write("d.dat", content), None, labelled=False)
    except InputError as error:
        assert "d.dat" in str(error)
    else:
        assert data.features.shape == (len(data.targets), len(data.names))


SHIFTS = ["night", "day", "late day", "day", "night"]
WITH_TEXT = pd.DataFrame({"a": X[:, 0], "shift": SHIFTS, "b": X[:, 1], "y": Y})
ONE_HOT = np.column_stack([X[:, 0], pd.get_dummies(SHIFTS), X[:, 1]])


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [2, 4, 1, 0, 3]])
def test_each_category_is_a_feature_in_any_order_of_the_rows(write, order):
    path = write("d.csv", WITH_TEXT.iloc[order].to_csv(index=False))
    with pytest.raises(InputError, match="line 2: the column shift .* problem.categories: one_hot"):
        run(path)
    result = run(path, categories="one_hot")
    assert result.optimum == ridge_optimum(ONE_HOT, Y)
    assert result.names == ["a", "shift=day", "shift=late day", "shift=night", "b"]


def test_categories_are_centred_like_any_column_of_a_table(write):
    keys = {"categories": "one_hot", "standardize": True, "intercept": True}
    scaled = preprocessing.StandardScaler().fit_transform(ONE_HOT)
    expected = linear_model.Ridge(0.05).fit(scaled, Y).predict(scaled)
    from_file = run(write("d.csv", WITH_TEXT.to_csv()), **keys)
    for result in (from_file, solve(netopt.Ridge(WITH_TEXT.drop(columns="y"), Y, **keys))):
        assert ONE_HOT @ result.x[:-1] + result.x[-1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("header", ["", "cap,ring,class\n"])
def test_a_table_of_categories_alone(write, header):
    path = write("d.csv", header + "flat,size 2,safe\nbell,very thin,toxic\nflat,very thin,safe\n")
    data = read_dataset(path, None, labelled=True, header=bool(header) and None, categories="one_hot")
    assert dense(data) == [[0, 1, 1, 0], [1, 0, 0, 1], [0, 1, 0, 1]] and not data.notes


@pytest.mark.parametrize("rows", [[[7, "oak"], [3, "elm"]], [[7, "oak", 1], [3, "elm", 2]]])
def test_pandas_numbers_for_columns_are_no_categories(write, rows):
    data = read_dataset(write("d.csv", pd.DataFrame(rows).to_csv(index=False)), 0, False, categories="one_hot")
    assert data.targets.tolist() == [7, 3] and data.names[:2] == ["1=elm", "1=oak"]


def test_a_header_that_may_be_a_row_of_categories_gets_a_note(write):
    path = write("d.csv", "flat,thin,safe\nbell,thin,toxic\nflat,wide,safe\n")
    assert "set problem.header to false" in read_dataset(path, None, labelled=True, categories="one_hot").notes[0]


def test_two_spellings_of_a_category_are_one_or_get_a_note(write):
    path = write("d.csv", "shop,y\ncaf\u00e9 bar,1\ncafe\u0301  bar,2\nInn,3\ninn,4\n")
    data = read_dataset(path, None, labelled=False, categories="one_hot")
    assert data.names == ["shop=Inn", "shop=café bar", "shop=inn"] and "'Inn' and 'inn' are two" in data.notes[0]


def test_a_column_of_names_is_noted_and_bounded(write):
    def read(rows):
        path = write("d.csv", "name,y\n" + "".join(f"n{row},{row}\n" for row in range(rows)))
        return read_dataset(path, None, labelled=False, categories="one_hot")

    data = read(10_000)
    assert data.features.nnz == 10_000 and "name became 10,000 features" in data.notes[0]
    with pytest.raises(InputError, match="10,001 values are above the limit .* problem.ignore"):
        read(10_001)


@pytest.mark.parametrize(("column", "slip"), [(["1.5", "2", "3.o", "4"], "3.o"), (["True", "False", "Ture"], "Ture")])
def test_a_typing_slip_is_no_category(write, column, slip):
    path = write("d.csv", "a,y\n" + "".join(f"{cell},1\n" for cell in column))
    with pytest.raises(InputError, match=f"line 4: the column a is '{slip}', which is not"):
        run(path, categories="one_hot", missing="drop")


def test_numbers_beside_a_word_that_recurs_are_categories(write):
    path = write("d.csv", "children,y\n" + "0,1\n1,2\n3+,4\n" * 2)
    assert read_dataset(path, None, False, categories="one_hot").names == ["children=0", "children=1", "children=3+"]


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "nan", "?", "N/A", "null", "#N/A", "None", "-"])
def test_rows_with_missing_values_go_only_when_asked(write, gap):
    path = write("d.csv", CLEAN.replace("\n2,", f"\n{gap},1,3\n7,1,{gap}\n2,"))
    with pytest.raises(InputError, match="line 3: the column a .* problem.missing: drop.*\n  line 4: the column y"):
        run(path)
    result = run(path, missing="drop")
    assert result.optimum == ridge_optimum(X, Y)
    assert "left out 2 of 7 rows for missing values (1 in a, 1 in y)" in result.notes[0]


def test_an_ignored_column_drops_no_row_and_a_dropped_row_adds_no_category(write):
    path = write("d.csv", "a,roof,remark,y\n1,none,,1\n,flat,late,2\n3,tiles,,3\n4,NA,,4\n")
    data = read_dataset(path, None, False, ["remark"], categories="one_hot", missing="drop")
    assert data.names == ["a", "roof=none", "roof=tiles"] and data.targets.tolist() == [1, 3]


def test_no_row_is_left(write):
    with pytest.raises(InputError, match=r"a missing value in every row \(1 in a, 1 in b\)"):
        run(write("d.csv", "a,b,y\n1,,1\n,2,2\n"), missing="drop")


def test_na_beside_one_other_label_is_a_class(write):
    assert read_dataset(write("d.csv", "a,region\n1,NA\n2,EU\n"), None, True).targets.tolist() == ["NA", "EU"]


def test_one_message_names_every_unusable_column(write):
    rows = [[f"Guest {k}", k / 4, ["red", "blue"][k % 2], k, "", k % 3] for k in range(30)]
    rows[3][1] = ""
    rows[7][3] = "7x"
    path = write("d.csv", Sheet().save(["name", "age", "team", "score", "spare", "y"], rows))
    with pytest.raises(InputError, match="has 5 columns that cannot be used") as refusal:
        run(path)
    expected = [
        ("line 2: the column name", "names or dates, so list the column in problem.ignore"),
        ("line 5: the column age", "problem.missing: drop"),
        ("line 2: the column team", "problem.categories: one_hot"),
        ("line 9: the column score is '7x'", "problem.ignore"),
        ("line 2: the column spare has no value", "problem.ignore"),
    ]
    for line, (start, remedy) in zip(str(refusal.value).split("\n  ")[1:], expected, strict=True):
        assert line.startswith(start) and remedy in line
    result = run(path, ignore=["name", "score", "spare"], categories="one_hot", missing="drop")
    assert result.names == ["age", "team=blue", "team=red"]


@pytest.mark.parametrize(("name", "noted"), [("id", True), ("PassengerId", True), ("row_id", True), ("acid", False)])
@pytest.mark.parametrize("cell", ["0", "False"])
def test_an_identifier_among_the_features_gets_a_note(write, name, noted, cell):
    path = write("d.csv", f"{name},b,y\n101,{cell},2\n102,{cell},4\n")
    note = f"the column {name} is taken as a feature. If it only names the rows, list the column in problem.ignore."
    assert any(note in other for other in run(path).notes) == noted
    assert not read_dataset(path, None, False, ignore=[name]).notes


@pytest.mark.parametrize(
    ("labels", "positive"),
    [
        (["oak", "elm", "ash", "elm", "oak"], "elm"),
        (["oak", "Elm", "ash", "Elm", "oak"], "elm"),
        ([3, 2, 1, 2, 3], 2),
        ([0.5, 1.5, 2.5, 1.5, 0.5], "1.5"),
        ([True, False, True, False, True], False),
        ([True, False, True, False, True], "FALSE"),
    ],
)
def test_one_class_against_the_rest(write, labels, positive):
    model = linear_model.LogisticRegression(C=20, fit_intercept=False, tol=1e-12).fit(X, [0, 1, 0, 1, 0])
    files = [pd.DataFrame(X).assign(label=labels).to_csv(), saved(np.savez, X=X, y=labels)]
    if not isinstance(labels[0], str):
        files.append(saved(lambda file: datasets.dump_svmlight_file(X, np.array(labels, float), file)))
    results = [run(write("d", content), "logistic", positive=positive) for content in files]
    for result in [*results, solve(netopt.Logistic(X, labels, positive=positive))]:
        assert result.x == pytest.approx(model.coef_[0], abs=1e-5)
        assert any(f"{positive} counts as +1 (2 rows)" in note for note in result.notes)


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("svm", {}, r"3 values \(ash, elm, oak\).* problem.positive"),
        ("svm", {"positive": "fir"}, "'fir', which is no row's label. Choose from: ash, elm, oak."),
        ("svm", {"positive": ["oak"]}, "problem.positive cannot be"),
        ("ridge", {}, "the column tree holds no numbers.* problem.target"),
        ("ridge", {"target": "a", "categories": "one_hot", "positive": 1}, "belongs to the kinds logistic and svm"),
        ("svm", {"missing": "mean"}, "problem.missing cannot be 'mean'. Choose from: drop."),
    ],
)
def test_a_refusal_of_labels_names_the_key(write, kind, keys, message):
    with pytest.raises(InputError, match=message):
        run(write("d.csv", "a,tree\n1,oak\n2,elm\n3,ash\n"), kind, **keys)


def test_the_keys_of_tables_are_refused_for_other_data(write):
    with pytest.raises(InputError, match="problem.missing is for tables, but .* is a LIBSVM file"):
        run(write("d", LIBSVM), missing="drop")
    with pytest.raises(InputError, match="problem.categories is for a table"):
        run(None, categories="one_hot")
    with pytest.raises(InputError, match="the features are a sparse matrix"):
        netopt.Ridge(sparse.csr_array(X), Y, missing="drop")


def test_the_encoding_is_passed_on(write):
    path = write("d.csv", "city,y\nŁódź,1\nPlzeň,2\n".encode("cp1250"))
    assert run(path, categories="one_hot", encoding="cp1250").names == ["city=Plzeň", "city=Łódź"]


FRAME = pd.DataFrame(
    {
        "size": [0.1, 0.2, np.nan, 1 / 3, 5, 6, 7, 8],
        "count": pd.array([1, 2, 3, 4, None, 6, 7, 9], "Int64"),
        "member": [True, False] * 4,
        "paid": pd.array([True, None, False, False, True, True, False, True], "boolean"),
        "day": pd.Categorical(["Tue", "Mon", "Sun", "Mon", "Tue", "Tue", "Mon", None], ["Sun", "Tue", "Mon", "Wed"]),
        "town": pd.array(["Ayr", "Ely", "Ayr", "Ely", "Rye", "Ayr", "Rye", "Ely"], "string"),
        "grade": pd.Categorical([1, 2, 3, 1, 2, 3, 1, 2]),
    },
    index=range(10, 18),
)


@pytest.mark.parametrize(
    ("problem", "targets", "keys"),
    [
        (netopt.Ridge, pd.array([1.5, 2, 3, 4, 5, 6, 7, None], "Float64"), {}),
        (netopt.Lasso, [1.5, 2, 3, 4, 5, 6, 7, 8], {}),
        (netopt.SVM, pd.array([True, None, True, False, True, False, True, True], "boolean"), {}),
        (netopt.Logistic, pd.Categorical(list("abcabcab")), {"positive": "c"}),
    ],
)
def test_a_frame_gives_what_its_file_gives(write, problem, targets, keys):
    keys = {"categories": "one_hot", "missing": "drop", **keys}
    table = FRAME.assign(y=targets)
    result = solve(problem(FRAME, table["y"], **keys))
    categories = ["day=Mon", "day=Tue", "town=Ayr", "town=Ely", "town=Rye"]
    assert result.names == ["size", "count", "member", "paid", *categories, "grade"]
    for file in (write("d.csv", table.to_csv()), table):
        from_file = run(file, problem._kind, **keys)
        assert from_file.names == result.names and from_file.x.tobytes() == result.x.tobytes()


def test_a_frames_faults_name_the_keywords():
    with pytest.raises(
        InputError, match=r'(?s)row 2 \(from 0\): the column size .*missing="drop".*categories="one_hot"'
    ):
        netopt.Ridge(FRAME, np.arange(8))


@pytest.mark.parametrize("keys", [{}, {"missing": "drop"}])
def test_a_frame_of_numbers_is_not_turned_into_text(keys):
    single = (X / 3).astype(np.float32)  # as text, these would become other doubles
    result = solve(netopt.Ridge(pd.DataFrame(single), pd.Series(Y), **keys))
    assert result.x.tobytes() == solve(netopt.Ridge(single, Y)).x.tobytes() and result.names == [0, 1]


def test_arrays_and_lists_may_have_missing_values_too():
    features = [*X.tolist(), [np.nan, 1], [1, 1]]
    for form in (features, np.array(features)):
        assert solve(netopt.Ridge(form, [*Y, 3, None], missing="drop")).optimum == ridge_optimum(X, Y)


@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ",", "na_rep": "NA"}, {"sep": "\t", "na_rep": "?"}])
def test_a_large_table_is_split_by_pandas_and_keeps_every_bit(write, monkeypatch, form):
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal((30_000, 2)) * 10.0 ** rng.integers(-30, 30, (30_000, 2))
    numbers[5::100, 0] = np.nan
    frame = pd.DataFrame({"a": numbers[:, 0], "b": rng.choice(["x, y", "z"], 30_000), "y": numbers[:, 1]})
    path = write("d.csv", frame.to_csv(**form).replace("\n3", "\n\n3", 1))
    monkeypatch.delattr(matrices, "read_rows")
    with pytest.raises(InputError, match=r"line 8: the column a .* \(and 299 more rows\)"):
        read_dataset(path, None, False)
    data = read_dataset(path, None, False, categories="one_hot", missing="drop")
    complete = frame.dropna()
    assert dense(data) == np.column_stack([complete["a"], pd.get_dummies(complete["b"])]).tolist()
    assert data.targets.tolist() == complete["y"].tolist()


@pytest.mark.parametrize("delimiter", [",", " "])
def test_a_large_table_of_numbers_keeps_every_bit(write, delimiter):
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal((40_000, 3)) * 10.0 ** rng.integers(-320, 300, (40_000, 3))
    content = saved(np.savetxt, numbers, delimiter=delimiter, header=delimiter.join("aby"))
    data = read_dataset(write("d.csv", content), None, labelled=False)
    assert (np.column_stack([data.features, data.targets]) == numbers).all()
    for row, message in [
        ("1,2", "the row is short" if delimiter == " " else "y is empty"),
        ("1,2,3,4", "4 cells"),
        ("1,x,3", "b is 'x'"),
        ("inf,2,3", "a is 'inf'"),
    ]:
        with pytest.raises(InputError, match=f"line 40002: .*{message}"):
            read_dataset(write("d.csv", content + row.replace(",", delimiter).encode()), None, labelled=False)


CELLS = [
    st.sampled_from([0.5, 1.234, -2.0, 1e-07, 1234.5, 7, ""]),
    st.sampled_from(["red", "dark red", "007", "none", "NA", "", "a;b,c"]),
    st.sampled_from(["True", "FALSE", "true", ""]),
    st.sampled_from([0, 1, 2, 3, "NA", "?", "inf", "1,234", "x", "4 # checked", "# 5", 2**70]),
]


@settings(some, max_examples=300)
@given(st.permutations(range(4)), st.lists(st.tuples(*CELLS), min_size=2, max_size=14), sheets, st.booleans())
def test_pandas_and_the_reader_of_small_tables_agree(write, monkeypatch, order, rows, form, labelled):
    path = write("d.csv", form.save(list("abcy"), [[row[k] for k in order] for row in rows]))

    def outcome(large):
        monkeypatch.setattr(matrices, "_LARGE", large)
        try:
            data = read_dataset(path, None, labelled, categories="one_hot", missing="drop")
        except InputError as error:
            return re.findall(r"line \d+: the column \w+", str(error))
        return dense(data), data.targets.tolist(), data.names, data.notes

    assert outcome(0) == outcome(10**9)


def test_a_large_libsvm_file_keeps_every_bit_and_every_line(write):
    rng = np.random.default_rng(0)
    rows = sparse.random_array((4000, 300), density=0.05, rng=rng, data_sampler=rng.standard_normal)
    content = b"# made\n\n" + saved(lambda file: datasets.dump_svmlight_file(rows, rng.random(4000), file))
    expected, targets = datasets.load_svmlight_file(io.BytesIO(content))
    data = read_dataset(write("d", content), None, labelled=False)
    assert (data.features != expected).nnz == 0 and (data.targets == targets).all()
    with pytest.raises(InputError, match="line 4003: '1 2:x' is not a LIBSVM row"):
        read_dataset(write("d", content + b"1 2:x\n1 2:3\n"), None, labelled=False)


@pytest.mark.parametrize("index", [None, "sample"])
def test_a_table_that_pandas_printed_is_read_without_its_index(write, index):
    text = pd.read_csv(io.StringIO(CLEAN)).rename_axis(index).to_string()
    assert run(write("d.txt", text)).optimum == ridge_optimum(X, Y)


@pytest.mark.parametrize("rows", [1, 30_000])
def test_a_short_row_between_spaces_is_refused_since_any_cell_may_be_the_missing_one(write, rows):
    text = "a y b\n" + "1.5 2.5 3.5\n" * rows + "4 5\n6 7 8\n"
    with pytest.raises(InputError, match=f"line {rows + 2}: the row is short"):
        run(write("d.txt", text), target="y", missing="drop")


def test_a_formula_without_a_saved_value_is_not_taken_for_a_missing_value(tmp_path):
    pd.DataFrame({"a": [1, 2, 3], "y": [2, "=A3*2", 7]}).to_excel(tmp_path / "d.xlsx", index=False)
    with pytest.raises(InputError, match="the formula in cell B3 was saved without its value"):
        run(tmp_path / "d.xlsx", missing="drop")
