"""Any graph comes back from any format, and no bytes do worse than to be refused."""

import io

import networkx as nx
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from savers import damaged, texts

import netopt
from netopt import InputError
from netopt.network.readers import read_records

some = settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])


def matrix_market(graph, dense=False):
    file = io.BytesIO()
    matrix = nx.to_scipy_sparse_array(graph, dtype=float)
    scipy.io.mmwrite(file, matrix.toarray() if dense else matrix)
    return file.getvalue().decode().split("\n")


#: A writer of lines, and where it puts a node's name, if that can be any text.
WRITERS = {
    "g.txt": (lambda graph: nx.generate_edgelist(graph, data=["weight"]), None),
    "g.tsv": (lambda graph: nx.generate_edgelist(graph, "\t"), "id"),
    "g.gml": (nx.generate_gml, "label"),
    "g.graphml": (nx.generate_graphml, "id"),
    "g.net": (nx.generate_pajek, "label"),
    "g.mtx": (matrix_market, None),
    "dense.mtx": (lambda graph: matrix_market(graph, dense=True), None),
}


@st.composite
def graphs(draw, named):
    nodes = draw(st.integers(2, 7))
    graph = nx.random_labeled_tree(nodes, seed=draw(st.integers(0, 99)))
    pairs = draw(st.lists(st.tuples(st.integers(0, nodes - 1), st.integers(0, nodes - 1)), max_size=5))
    graph.add_edges_from((u, v) for u, v in pairs if u != v)
    nx.set_edge_attributes(graph, draw(st.sampled_from([1, 0.5, -2.5e-07])), "weight")
    words = st.from_regex(r"[a-dÉü][a-d0-9 &<.,']{0,3}[a-dß]", fullmatch=True)
    names = draw(st.lists(words, min_size=nodes, max_size=nodes, unique=True)) if named else range(1, nodes + 1)
    return nx.relabel_nodes(graph, dict(enumerate(names)))


@some
@given(data=st.data(), form=texts, padding=st.sampled_from(["\n", " \n", "\n\n"]))
@pytest.mark.parametrize("name", WRITERS)
def test_a_graph_that_another_library_wrote_comes_back(write, name, data, form, padding):
    writer, names = WRITERS[name]
    graph = data.draw(graphs(named=bool(names)))
    found = netopt.read_graph(write(name, form.save(padding.join(writer(graph)))), names=names or "id")
    assert set(found) == set(graph) and set(map(frozenset, found.edges)) == set(map(frozenset, graph.edges))


@some
@given(data=st.data())
@pytest.mark.parametrize("name", WRITERS)
def test_any_bytes_are_read_or_refused(write, name, data):
    graph = nx.Graph([(1, 2, {"weight": 0.5}), (2, 3, {"weight": 2})])
    path = write(name, data.draw(damaged("\n".join(WRITERS[name][0](graph)).encode())))
    try:
        records = read_records(path)
    except InputError as error:
        assert name in str(error)
    else:
        assert all(0 <= end < len(records.names) for end in (*records.sources, *records.targets))


@pytest.mark.parametrize(
    ("field", "value"), [("real", "0,5"), ("real", "0.05D+1"), ("real", "+.5"), ("integer", "0.5")]
)
def test_a_matrix_entry_that_begins_with_a_zero_is_still_an_edge(write, field, value):
    path = write("g.mtx", f"%%MatrixMarket matrix coordinate {field} general\n2 2 1\n1 2 {value}\n")
    assert list(netopt.read_graph(path).edges(data="weight")) == [(1, 2, 0.5)]


@pytest.mark.parametrize("entry", ["1 2 0x5", "1 2", "1 2.5 1"])
def test_a_matrix_entry_is_not_read_in_part(write, entry):
    with pytest.raises(InputError, match=f"line 3: '{entry}' is not an entry"):
        read_records(write("g.mtx", f"%%MatrixMarket matrix coordinate real general\n2 2 1\n{entry}\n"))


def test_an_attribute_stays_with_the_edges_that_have_it(write):
    text = "graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ] "
    text += "edge [ source 1 target 2 a 5 ] edge [ source 2 target 3 b 6 ] ]"
    assert list(netopt.read_graph(write("g.gml", text)).edges(data=True)) == [(1, 2, {"a": 5}), (2, 3, {"b": 6})]
