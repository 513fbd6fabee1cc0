import gzip
import hashlib
import json

import networkx as nx
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import netopt
from netopt import InputError
from netopt.network.readers import read_records


def check(path, **graph):
    return netopt.check({"graph": {"file": path, **graph}, "problem": {"kind": "xiao_boyd"}})


def edges_of(path, **options):
    return {frozenset(edge) for edge in netopt.read_graph(path, **options).edges}


def test_gml_with_repeated_edges_and_labels(write):
    text = 'graph [ node [ id 0 label "A" ] node [ id 1 label "A" ] '
    text += "edge [ source 0 target 1 ] edge [ source 1 target 0 ] ]"
    facts = check(write("g.gml", text))
    assert (facts["nodes"], facts["edges"]) == (2, 1)
    assert "merged 1 repeated" in facts["notes"][0]
    with pytest.raises(InputError, match=r"2 nodes in .* have the label 'A'"):
        check(write("g.gml", text), names="label")


def test_pajek_without_vertex_lines_and_with_several_sections(write):
    graph = netopt.read_graph(write("g.net", "% note\n*Vertices 4\n*Arcs\n1 2\n*Edges\n2 3\n"))
    assert list(graph) == [1, 2, 3, 4] and list(graph.edges) == [(1, 2), (2, 3)]


def test_an_edge_list_with_comments_loops_and_mixed_names(write):
    path = write("g.txt", "# x\r\n5 90\r\n90 5\r\n5 5\r\n90 hub\r\n")
    assert (check(path)["nodes"], check(path)["edges"]) == (3, 2)
    assert netopt.run({"graph": {"file": path}, "problem": {"kind": "xiao_boyd"}}).nodes == ["5", "90", "hub"]


def test_a_graph_in_pieces_is_refused_unless_the_largest_is_asked_for(write):
    with pytest.raises(InputError, match="2 components, of sizes 2, 2"):
        check(write("g.txt", "1 2\n3 4\n"))
    path = write("g.txt", "1 2\n3 4\n4 5\n")
    with pytest.raises(InputError, match=r"2 components, of sizes 3, 2.*graph.component to largest"):
        check(path)
    facts = check(path, component="largest")
    assert (facts["nodes"], facts["edges"], facts["components"]) == (3, 2, 1)
    assert facts["input"] == {"nodes": 5, "edges": 3, "components": 2}
    assert list(netopt.read_graph(path, component="largest")) == [3, 4, 5]


PATH_123 = {
    "g.csv": "Source;Target;Weight\n1;2;0,5\n2;3;1\n",
    "swapped.csv": "Edges from source to target\n\nweight, TARGET ,source\n1,2,1\n,,\n1,3,2\n",
    "bare.csv": "1,2\n2,3\n",
    "from.tsv": "from\tto\n1\t2\n2\t3\n",
    "comment.txt": "# from to\n# source, target\n1 2 0,5 # heavy\n2\t3 0,25\n",
    "floats.txt": "1.0 2.0\n2 3\n",
    "networkx.edgelist": "1 2 {'weight': 1, 'a': 2}\n2 3 {}\n",
    "edges.net": "1 2\n2 3\n",
    "list.net": "*Network x\n*vertices 3\n*Edgeslist\n2 1 3\n",
    "matrix.net": '*Vertices 3\n1 "a b"\n*Matrix\n0 1 0\n0 0 2.5\n0 0 0\n',
    "relations.net": '*Vertices 3\n*Arcs :1 "likes"\n1 2\n*Arcs\n2: 3 2 1\n',
    "g.mtx": "%%MatrixMarket matrix coordinate real general\n% c\n\n3 3 4\n1 1 4\n1 2 -1\n3 2 1\n1 3 0",
    "dense.mtx": "%%MatrixMarket matrix array real symmetric\n3 3\n1\n1\n0\n1\n1\n1\n",
    "no_ending": 'Creator "x"\ngraph\n[\n# c\nedge [ source 1 target 2 ] node [ id 1 graphics [ x 1.5e3 ] ]\n'
    'node [ id 2 label "a ] # b" ] node [ id 3 ] edge [ source 3 target 2 ] ]',
    "mixed.graphml": '\n<?xml version="1.0" encoding="UTF-16"?><graphml><graph edgedefault="directed">'
    '<node id="1"><data key="d"><y:Shape><y:node/></y:Shape></data></node><node id="2"/><node id="3"/>'
    '<edge source="1" target="2"/><edge source="2" target="3" directed="false"/></graph></graphml>',
}


@pytest.mark.parametrize("name", PATH_123)
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_one_graph_in_many_forms(write, name, save):
    graph = netopt.read_graph(write(name, save(PATH_123[name])))
    assert list(graph) == [1, 2, 3] and list(graph.edges) == [(1, 2), (2, 3)]


def test_files_that_other_libraries_wrote(tmp_path):
    graph = nx.relabel_nodes(nx.les_miserables_graph(), {"Valjean": "Jean Valjean", "Cosette": "Cosétte & co"})
    expected = {frozenset(edge) for edge in graph.edges}
    for writer, name, names in [
        (nx.write_gml, "g.gml", "label"),
        (nx.write_pajek, "g.net", "label"),
        (nx.write_graphml, "g.xml", "id"),
    ]:
        writer(graph, tmp_path / name)
        assert edges_of(tmp_path / name, names=names) == expected
        assert netopt.read_graph(tmp_path / name, names=names).size("weight") == graph.size("weight")
    nx.write_edgelist(graph, tmp_path / "g.tsv", delimiter="\t")
    assert edges_of(tmp_path / "g.tsv") == expected
    scipy.io.mmwrite(tmp_path / "g.mtx", nx.to_scipy_sparse_array(graph))
    numbered = nx.convert_node_labels_to_integers(graph, first_label=1)
    assert edges_of(tmp_path / "g.mtx") == {frozenset(edge) for edge in numbered.edges}


def test_names_that_differ_invisibly_are_one_node_and_look_alikes_get_a_note(write):
    facts = check(write("g.csv", "source,target\nOld Town,Zürich\nOld\u00a0Town,Bern\nZu\u0308rich,BERN\n"))
    assert facts["nodes"] == 4 and "'Bern' and 'BERN' are two nodes" in facts["notes"][0]


def test_nodes_may_be_called_source_and_target(write):
    assert len(edges_of(write("g.txt", "source a\nsource target\na target\n"))) == 3


def test_directions_and_attributes_are_kept(write):
    records = read_records(write("g.net", "*Vertices 3\n*Arcs\n2 1 0.5\n*Edges\n2 3 7\n"))
    assert (records.sources.tolist(), records.targets.tolist()) == ([1, 1], [0, 2])
    assert records.directed.tolist() == [True, False] and records.attributes == {"weight": ["0.5", "7"]}


MATRIX = "%%MatrixMarket matrix coordinate pattern general\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.txt", "", "is empty"),
        ("g.txt", "# nothing\n", "has no edge"),
        ("g.txt", "1 1\n", "has no edge"),
        ("g.txt", "1 2\n3\n", "line 2: '3' is not an edge"),
        ("g.txt", "New York Boston\n", "line 1: .* more than two names"),
        ("g.csv", "u,v\n1,2\n", "line 1: 'u,v' may be a header"),
        ("g.csv", "source,target\n1,2\n2,\n", "line 3: the column target is empty"),
        ("g.xlsx", "PK\x03\x04", "Save it as CSV"),
        ("g.gml", "graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ]\n]", "line 3: an edge ends at '2'"),
        ("g.gml", "graph [\nnode [ id 1 ]\nnode [ id 1 ] ]", "line 3: a second node has the id"),
        ("g.gml", "graph [\nnode [ id 1 ]\nnode [ id", "line 3: the \\[ after node never closes"),
        ("g.graphml", "<graphml>\n<graph>\n<node", "line 3: the XML is not well formed"),
        ("g.graphml", "<graphml><graph>\n<hyperedge/></graph></graphml>", "line 2: a hyperedge"),
        ("g.graphml", '<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entities are not read"),
        ("g.xml", "<?xml version='1.0'?><gexf/>", "not GraphML"),
        ("g.net", "*Vertices 2\n*Edges\n1 2\n*Events x\n", "line 4: the section \\*Events cannot be read"),
        ("g.net", "*Vertices 2\n*Edges\n0 1\n", "line 3: '0' is not a vertex"),
        ("g.net", "*Vertices 99999999999\n", "line 1: .* more than the limit"),
        ("g.mtx", MATRIX + "2 3 1\n1 2\n", "line 2: the matrix is 2 × 3"),
        ("g.mtx", MATRIX + "% c\n2 2 2\n1 2\n", "line 3: the size asks for 2 entries, and 1 follow"),
        ("g.mtx", MATRIX + "% c\n\n2 2 2\n1 2\n1 5\n", "line 6: "),
    ],
)
def test_bad_files_are_refused_with_their_line(write, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        check(write(name, text))


@settings(max_examples=1500, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(sorted(PATH_123)),
    st.floats(0, 1),
    st.integers(0, 12),
    st.text('[]"<>*%#,; \t\n019-.eaé/', max_size=4),
)
def test_a_damaged_file_is_read_or_refused(write, name, place, cut, insert):
    text = PATH_123[name]
    start = int(place * len(text))
    try:
        graph = netopt.read_graph(write(name, text[:start] + insert + text[start + cut :]))
    except InputError as error:
        assert name in str(error)
    else:
        assert nx.number_of_selfloops(graph) == 0


@pytest.mark.parametrize("name", ["Interoute.gml", "Ntt.graphml", "bcspwr05.mtx", "CA-GrQc.txt", "USAir97.net"])
def test_real_graphs_have_their_known_counts_and_run(real_data, name):
    expected = json.loads((real_data / "expected.json").read_text())["graphs"][name]
    assert hashlib.sha256((real_data / name).read_bytes()).hexdigest() == expected["sha256"]
    facts = check(real_data / name, component="largest")
    assert facts["input"] == {key: expected[key] for key in ("nodes", "edges", "components")}
    assert (facts["nodes"], facts["edges"]) == (expected["largest_component"], expected["largest_component_edges"])
    graph = {"file": real_data / name, "component": "largest"}
    result = netopt.run({"graph": graph, "problem": {"kind": "xiao_boyd"}, "method": {"tau": 3}, "stop": {"gap": 1e-2}})
    assert result.status == "converged"


def test_rcd_converges_on_a_real_backbone(real_data):
    result = netopt.run({"graph": {"file": real_data / "Interoute.gml"}, "problem": {"kind": "xiao_boyd"}})
    assert result.status == "converged" and result.gap <= 1e-6 and abs(result.x.sum()) < 1e-9


@pytest.mark.parametrize(
    "text",
    [
        "source,target\n1,2\n2,3 # note\n#3,1\n%4,1\n",
        "1 2\t0.5\n2 3\t0.5\n",
        "1 -> 2\n2 -- 3\n",
        "1 2 1 999\n2 3 1 999\n",
    ],
)
def test_comments_arrows_and_further_columns_make_no_nodes(write, text):
    assert list(netopt.read_graph(write("g.txt", text)).edges) == [(1, 2), (2, 3)]


def test_a_name_may_begin_with_a_hash(write):
    assert list(netopt.read_graph(write("g.csv", "source,target\n#mpi,#hpc\n"))) == ["#mpi", "#hpc"]


def test_other_layouts_are_not_taken_for_edge_lists(write):
    assert list(netopt.read_graph(write("g.txt", "0,1,0\n1,0,1\n0,1,0\n")).edges) == [(0, 1), (1, 2)]
    with pytest.raises(InputError, match="adjacency list"):
        netopt.read_graph(write("g.txt", "0 1 2 3\n1 4\n"))
