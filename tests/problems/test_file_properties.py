"""Data sets and MATPOWER cases come back as they were saved, and no bytes do worse than to be refused."""

import io

import numpy as np
import pytest
from cases import case_text
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from savers import damaged, texts
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

import netopt
from netopt import Dispatch, InputError
from netopt.inputs.matpower import read_case
from netopt.problems.datasets import read_dataset

some = settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
numbers = st.just(0.0) | st.integers(-(10**8), 10**8).map(lambda whole: whole / 16)


@some
@given(arrays(float, (4, 4), elements=numbers), st.booleans(), st.booleans(), st.sampled_from([" ", "\t", "  "]), texts)
def test_libsvm_that_scikit_learn_wrote_comes_back(write, table, zero_based, queries, space, form):
    # The first and the last feature must occur.
    table[0, 0] = 1
    table[1, 2] = 1
    file = io.BytesIO()
    options = {"zero_based": zero_based, "query_id": [1, 1, 2, 2] if queries else None, "comment": "by hand"}
    dump_svmlight_file(table[:, :3], table[:, 3], file, **options)
    data = read_dataset(write("d", form.save(file.getvalue().decode().replace(" ", space))), None, labelled=False)
    assert np.column_stack([data.features.toarray(), data.targets]).tolist() == table.tolist()


@some
@given(arrays(float, (4, 3), elements=numbers), st.sampled_from([",", ";", "\t", " ", ", "]), st.booleans(), texts)
def test_a_table_that_numpy_wrote_comes_back(write, table, delimiter, headed, form):
    file = io.StringIO()
    np.savetxt(file, table, delimiter=delimiter, header=delimiter.join("aby") * headed)
    data = read_dataset(write("d", form.save(file.getvalue())), None, labelled=False)
    assert np.column_stack([data.features, data.targets]).tolist() == table.tolist()


DATA = [b"+1 1:0.5 3:-2\n-1 qid:2 2:1e3 # c\n1\n", b"1.5,2,3\n4,5,6\n7,8,9\n", b'Title\n,a,y\n0,1.5,no\n1,2,"yes"\n']


@settings(some, max_examples=80)
@given(st.sampled_from(DATA).flatmap(damaged), st.booleans(), st.sampled_from([None, None, True, False]))
def test_any_bytes_are_a_data_set_or_refused(write, content, labelled, header):
    try:
        data = read_dataset(write("d.dat", content), None, labelled, header=header)
    except InputError as error:
        assert "d.dat" in str(error)
    else:
        assert data.features.shape == (len(data.targets), len(data.names))
        assert np.isfinite(sparse.csr_array(data.features).data).all()


@pytest.mark.parametrize("row", ["1 1:2 3:4", "1 0:2 2:4", "1 qid:9 1:2 3:4", "#\n" * 200 + "1 1:2 3:4"], ids=range(4))
def test_one_libsvm_row_shows_its_base_and_width(write, row):
    assert read_dataset(write("d", row), None, labelled=True).features.toarray().tolist() == [[2, 0, 4]]


@pytest.mark.parametrize(("low", "high", "delimiter"), [(0, 1, "\t"), (1, 2, ";")])
def test_a_files_two_labels_become_signs(write, low, high, delimiter):
    path = write("d.csv", f"a,y\n0.5,{high}\n-2,{low}\n".replace(",", delimiter))
    data = read_dataset(path, None, labelled=True)
    problem = netopt.SVM(data.features, data.targets)
    assert problem._targets.tolist() == [1, -1]
    assert problem._notes == [f"The label {low} counts as -1, and {high} as +1."]


def test_a_long_file_may_end_as_under_dos(write):
    assert len(read_dataset(write("d", "1 1:2 3:4\r\n" * 9000 + "\x1a"), None, labelled=True).targets) == 9000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1:0,5 2:1,5\n-1 1:2,5\n", "line 1: .* is not a LIBSVM row.* such as 3:0.5"),
        ("sick,age\nyes,31\nno,45\n", "the column sick holds no numbers.*name it in problem.target"),
    ],
)
def test_a_refusal_names_the_likely_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_dataset(write("d", text), None, labelled=True)


@some
@given(
    st.fixed_dictionaries(
        {
            name: arrays(float, (2, width), elements=st.floats(allow_nan=False))
            for name, width in (("bus", 3), ("gen", 10), ("branch", 11), ("gencost", 6))
        }
    ),
    st.sampled_from([" ", "\t", ", ", " ... more\n"]),
    st.sampled_from([";\n", "\n", "; ", "; % it's [1]\n\n"]),
    texts,
)
def test_a_case_comes_back(write, tables, between, row_end, form):
    text = "function mpc = c\nmpc.bus_name = {'Zürich;'};\n"
    for name, table in tables.items():
        text += f"mpc.{name} = [\n{''.join(between.join(map(repr, row)) + row_end for row in table.tolist())}];\n"
    found = read_case(write("c.m", form.save(text))).tables
    assert {name: found[name].rows.tolist() for name in found} == {name: tables[name].tolist() for name in tables}


@settings(some, max_examples=50)
@given(damaged(case_text([(1, 0, 10), (2, 0, 10)], ["2 0 0 3 1 2 0", "1 0 0 2 0 0 10 50"], 15).encode()))
def test_any_bytes_are_a_case_or_refused(write, content):
    try:
        case = Dispatch(write("c.m", content))
        allocation = case._instance(case._network()).data
    except InputError as error:
        assert "c.m" in str(error)
    else:
        assert np.isfinite(allocation.start).all()
