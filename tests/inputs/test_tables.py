import pytest
from hypothesis import given
from hypothesis import strategies as st

from netopt import InputError
from netopt.inputs import cells
from netopt.inputs.tables import read_table

NODES = ["Zürich", "7"]


def read(path):
    return read_table(path, ["node"]).in_order_of(NODES).numbers(["a", "b"]).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "node,a,b\nZürich,1.5,-2\n7,1234.5,1e-3\n",
        "node;a;b\r\nZürich;1,5;-2\r\n7;1.234,5;1E-03\r\n".encode("cp1252"),
        "NODE\tA\tB\nZürich\t1,5\t−2\n7\t1\u00a0234,5\t0,001".encode("utf-16"),
        'sep=,\nCosts of each node\n\n B , Node , a ,\n,,,\n-2, "Zürich" ,+1.5,\n.001,7.0,"1,234.5",\n\n',
        "\ufeff# a note\nnode a b\n007   1234.5 0.001\nZu\u0308rich 1.5 -2\n# the end\n",
        ',node,a,b,remark\n0,Zürich,1.5,-2,"two\nlines"\n1,7,1234.5,0.001\n',
        'node,a,b\nZürich,"1,5",-2\nnode,a,b\n7,"1234,5","0,001"\n',
        "# columns: id, node, a, b\nnode,a,b\nZürich,1.5,-2\n#7,9,9\n7,1234.5,1e-3 # new\n",
        "# node,a,b\nZürich,1.5,-2\n7,1234.5,1e-3\n",
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_one(write, content):
    assert read(write("t.csv", content)) == [[1.5, -2], [1234.5, 0.001]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Zürich,1,\n7,1,2", "line 2: the column b is empty"),
        ("Zürich,1,2\n7,1", "line 3: the column b is empty"),
        ("Zürich,1,2\n\n7,nan,2", "line 4: the column a is 'nan', which is not a finite number"),
        ("Zürich,1,2\n7,1e999,2", "line 3: the column a is '1e999'"),
        ("Zürich,1_0,2\n7,1,2", "line 2: the column a is '1_0'"),
        ("Zürich,1,5,2\n7,1,2", "line 2: the row has 4 cells and the header 3"),
        ('Zürich,"1,234",2\n7,1,2', "line 2: the column a is 1,234, which may mean 1.234 or 1234"),
        ('Zürich,"1,5",2\n7,1.5,2', "line 3: .* the other decimal mark"),
        ('Zürich,"1,2\n7,1,2\n', "line 2: a quote opens here"),
        ("Zürich,1,2\nBern,1,2", "line 3: the graph has no node 'Bern'"),
        ("7,1,2\n7,1,2", "line 3: node 7 already has a row, on line 2"),
        ("7,1,2", "no row for 1 node of the graph: Zürich"),
        ("", "a header and no rows"),
    ],
)
def test_bad_rows_are_refused_with_their_line(write, rows, message):
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        read(write("t.csv", f"node,a,b\n{rows}"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("7,1,2\n", "no header row with the column node"),
        ("node,a\n7,1\nZürich,1\n", "no column b"),
        ("node,a,A,b\n7,1,2,3\n", "two columns are named a"),
        ("node;a;b\n7;1.234;2\nZürich;1;2\n", "may mean 1.234 or 1234"),
    ],
)
def test_bad_tables_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write("t.csv", text))


@given(st.text("=+-@'\t1a(", max_size=5))
def test_a_name_never_becomes_a_formula_and_comes_back_whole(name):
    cell = cells.as_cell(name)
    assert not cell.startswith(("=", "+", "-", "@", "\t")) or cell[1:].isdigit()
    assert cells.from_cell(cell) == name


@pytest.mark.parametrize("rows", ["0;1.5;2,500", "0;1,5;2.500", "0\t1,5\t2.500"])
def test_one_column_shows_the_decimal_mark_of_another(write, rows):
    table = read_table(write("t.csv", rows[1].join(["node", "a", "weight"]) + "\n" + rows), ["node"])
    assert table.numbers(["weight"]).tolist() == [[2500]]
