"""Graph files in each layout that people have, and those that could be taken for another."""

import bz2

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import case_text

import netopt
from netopt import InputError
from netopt.inputs import splitting

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def check(path, **graph):
    return netopt.check({"graph": {"file": path, **graph}, "problem": {"kind": "quadratic"}})


def edges_of(path, **options):
    return " ".join(sorted("-".join(sorted(map(str, edge))) for edge in netopt.read_graph(path, **options).edges))


def notes_on(path, **graph):
    return " ".join(note for note in check(path, **graph)["notes"] if path.name in note)


RING = "0-1 0-3 1-2 2-3"
RING_FROM_1 = "1-2 1-4 2-3 3-4"
KITE = "1-2 1-3 2-3 2-4 3-4"
FILES = {
    "all_neighbours.adjlist": ("0 1 3\n1 0 2\n2 1 3\n3 2 0\n", RING),
    "all_neighbours.txt": ("0 1 3\n1 0 2\n2 1 3\n3 2 0\n", RING),
    "each_edge_once.adjlist": ("0 1 3\n1 2\n2 3\n3\n", RING),
    "each_edge_once.txt": ("0 1 3\n1 2\n2 3\n3\n", RING),
    "no_lines_for_leaves.adjlist": ("0 1 3\n2 1 3\n", RING),
    "from_a_sheet.csv": ("0,1,3\n1,2,\n2,3,\n3,,\n", RING),
    "colons.txt": ("0: [1, 3]\n1: 2\n2: 3\n3:\n", RING),
    "spaces_in_names.adjlist": ("Old Town\tNew Town\tPort\nNew Town\nPort\n", "New Town-Old Town Old Town-Port"),
    "multiline.adjlist": ("0 2\n1 {}\n3 {}\n1 1\n2 {}\n2 1\n3 {}\n3 0\n", RING),
    "metis.graph": ("% a ring\n4 4\n2 4\n1 3\n2 4\n3 1\n", RING_FROM_1),
    "weights.metis": ("4 4 011 2\n9 9 2 7 4 1\n9 9 1 7 3 1\n9 9 2 1 4 1\n9 9 3 1 1 1\n", RING_FROM_1),
    "an_edge_list.graph": ("1 2\n2 3\n3 4\n4 1\n", RING_FROM_1),
    "counts.txt": ("4 5\n1 2\n1 3\n2 3\n2 4\n3 4\n", KITE),
    "counts_from_0.txt": ("4 4\n0 1\n1 2\n2 3\n3 0\n", RING),
    "counts_of_words.txt": ("3 2\na b\nb c\n", "a-b b-c"),
    "count.edges": ("4\n0 1\n1 2\n2 3\n3 0\n", RING),
    "counts_in_two_lines.txt": ("4\n4\n0 1\n1 2\n2 3\n3 0\n", RING),
    "three_counts.edges": ("4 4 4\n1 2\n2 3\n3 4\n4 1\n", RING_FROM_1),
    "dimacs.col": ("c a ring\np edge 4 4\ne 1 2\ne 2 3\ne 3 4\ne 4 1\n", RING_FROM_1),
    "header_of_numbers.csv": ("0,1,2,3\n0.0,1.0,0.0,1.0\n1.0,0.0,1.0,0.0\n0.0,1.0,0.0,1.0\n1.0,0.0,1.0,0.0\n", RING),
    "mixing.txt": ("0.6 0.2 0 0.2\n0.2 0.6 0.2 0\n0 0.2 0.6 0.2\n0.2 0 0.2 0.6\n", RING),
    "decimal_commas.csv": ("0;0,5;0;2\n0,5;0;1;0\n0;1;0;1\n2;0;1;0\n", RING),
    "named.csv": (",x,y,z\nx,0,1,0\ny,1,0,1\nz,0,1,0\n", "x-y y-z"),
    "columns_in_another_order.csv": ("to,z,x,y\nx,0,0,1\ny,1,1,0\nz,0,0,1\n", "x-y y-z"),
    "names_in_capitals.csv": (",X,Y,Z\nx,0,1,0\ny,1,0,1\nz,0,1,0\n", "x-y y-z"),
    "from_r.txt": ('"x" "y" "z"\n"x" 0 1 0\n"y" 1 0 1\n"z" 0 1 0\n', "x-y y-z"),
    "titled.csv": ("Links of May\n\n;x;y;z\nx;;1;\ny;1;;1\nz;;1;\n", "x-y y-z"),
    "tuples.edgelist": ("(0, 0) (0, 1) {}\n(0, 1) (1, 1) {}\n", "(0, 0)-(0, 1) (0, 1)-(1, 1)"),
    "words_as_attributes.txt": ("x y copper\ny z radio\n", "x-y y-z"),
    "pypsa.csv": ("name,bus0,bus1,x\nL1,x,y,0.1\nL2,y,z,0.1\n", "x-y y-z"),
    "pandapower.csv": (",name,from_bus,to_bus,in_service\n0,,0,1,True\n1,,1,2,True\n2,,0,2,False\n", "0-1 1-2"),
    "nodes_called_bus.csv": ("bus0,bus1\nbus1,bus2\n", "bus0-bus1 bus1-bus2"),
    "indexed.csv": (",0,1\n0,0,1\n1,1,2\n2,2,3\n3,3,0\n", RING),
    "unnamed_columns.csv": ("0,1\nx,y\ny,z\n", "x-y y-z"),
    "project.paj": (
        "*Network a\n*Vertices 2\n*Edges\n1 2\n*Partition b\n*Vertices 2\n1\n2\n*Vector c\n*Vertices 2\n0.5\n1",
        "1-2",
    ),
    "no_banner.mtx": ("% made by hand\n4 4 4\n2 1 1.5\n3 2 1\n4 3 1\n4 1 1\n", RING_FROM_1),
    "size_in_a_comment.mtx": (
        "%%MatrixMarket matrix coordinate pattern general\n% 5 4 4\n1 2\n1 3\n2 3\n2 4\n3 4\n",
        KITE,
    ),
    "nodes_called_node1.txt": ("node1 node2\nnode2 node3\nnode3 node1\n", "node1-node2 node1-node3 node2-node3"),
    "source_beside_from.csv": ("from,to,source\n0,1,survey\n1,2,census\n2,3,survey\n3,0,survey\n", RING),
    "names_with_a_sign.csv": ("source,target\n#1,#2\n#2,#3\n", "#1-#2 #2-#3"),
    "names_with_colons.txt": ("a: b:\nb: c:\n", "a:-b: b:-c:"),
    "write_table_of_r.txt": ('"from" "to"\n"1" 0 1\n"2" 1 2\n"3" 2 3\n"4" 3 0\n', RING),
    "printed_by_pandas.txt": (pd.DataFrame({"source": [3, 2, 1, 0], "target": [0, 3, 2, 1]}).to_string(), RING),
    "cross_table.csv": (
        pd.crosstab(pd.Series(list("aabc"), name="a to b"), pd.Series(list("bccd"))).to_csv(),
        "a-b a-c b-c c-d",
    ),
    "ring.edgelist.bz2": (bz2.compress(b"0 1\n1 2\n2 3\n3 0\n"), RING),
    "unpacked_by_a_browser.txt.gz": ("0 1\n1 2\n2 3\n3 0\n", RING),
}


@pytest.mark.parametrize("large", [splitting.LARGE, 0], ids=["by lines", "by libraries"])
@pytest.mark.parametrize("name", FILES)
def test_each_layout_gives_its_graph(write, monkeypatch, name, large):
    monkeypatch.setattr(splitting, "LARGE", large)
    content, edges = FILES[name]
    assert edges_of(write(name, content)) == edges
    assert check(write(name, content))["edges"] == edges.count("-")


@pytest.mark.parametrize(
    ("text", "as_edges", "keys", "otherwise"),
    [
        ("0 1 2\n1 2 3\n2 3 0\n3 0 1\n", RING, {"format": "adjacency_list"}, "0-1 0-2 0-3 1-2 1-3 2-3"),
        ("0 1 3\n1 2\n2 3\n", "0-1 1-2 2-3", {"format": "adjacency_list"}, RING),
        ("2 1 0\n1 2 1\n0 1 2\n", "0-1 1-2", {"format": "adjacency_matrix"}, "0-1 1-2"),
        ("4 3\n3 2\n2 1\n1 4\n", RING_FROM_1, {"format": "counted_edge_list"}, "1-2 1-4 2-3"),
        ("0,1\n1,2\n2,3\n3,1\n", "0-1 1-2 1-3 2-3", {"source": 0, "target": 1}, "1-2 1-3 2-3"),
    ],
)
def test_an_edge_list_stays_one_and_its_note_names_the_key_for_the_other_reading(
    write, text, as_edges, keys, otherwise
):
    path = write("g.txt", text)
    assert edges_of(path) == as_edges
    for key, value in keys.items():
        assert f"graph.{key} to {value}" in notes_on(path)
    with pytest.warns(UserWarning, match="g.txt"):
        netopt.read_graph(path)
    assert edges_of(path, **keys) == otherwise
    assert "graph." not in notes_on(path, format="edge_list")


@pytest.mark.parametrize(
    "text", ["1 2\n2 3\n3 1\n", "0 1 0.5\n1 2 0.25\n2 0 2\n", "0 1 1\n1 2 1\n2 3 1\n3 0 1\n", "a,b\nb,c\n"]
)
def test_an_ordinary_edge_list_gets_no_note(write, text):
    assert notes_on(write("g.txt", text)) == ""


@pytest.mark.parametrize(
    ("text", "edges", "note"),
    [
        ("source,target,weight\n1,2,1\n#2,3,1\n2,4,1\n", "1-2 2-4", "left out 1 row behind # or %, first on line 3"),
        ("left right\na b\nb c\nc a\nc d\n", "a-b a-c b-c c-d", "line 1 is taken for an edge"),
        (FILES["cross_table.csv"][0], "a-b a-c b-c c-d", "has a row or a column, and not both"),
    ],
)
def test_a_line_that_could_be_read_otherwise_gets_a_note(write, text, edges, note):
    path = write("g.txt", text)
    assert note in notes_on(path, component="largest")
    assert edges_of(path).removesuffix(" left-right") == edges


@pytest.mark.parametrize("dtype", ["f2", "u1", "?"])
def test_an_array_of_any_type_is_a_matrix_and_an_incidence_matrix_is_refused(tmp_path, dtype):
    ring = nx.cycle_graph(4)
    np.save(tmp_path / "g.npy", nx.to_numpy_array(ring).astype(dtype))
    assert edges_of(tmp_path / "g.npy") == RING
    np.save(tmp_path / "g.npy", nx.incidence_matrix(ring).toarray().astype(dtype))
    with pytest.raises(InputError, match="looks like an incidence matrix"):
        edges_of(tmp_path / "g.npy")


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize("code", [0x110000, 0xD800])
@pytest.mark.parametrize(("name", "save"), [("g.npy", np.save), ("g.npz", np.savez)])
def test_an_array_of_text_with_a_number_that_is_no_character_is_damaged(tmp_path, name, save, code, order):
    pairs = np.array([["a", "é"], ["é", "c"], ["c", "a"]], f"{order}U1")
    save(tmp_path / name, pairs)
    assert edges_of(tmp_path / name) == "a-c a-é c-é"
    pairs.view(f"{order}u4")[1, 1] = code
    save(tmp_path / name, pairs)
    with pytest.raises(InputError, match=f"{name} is damaged .its text has numbers that are no characters"):
        edges_of(tmp_path / name)


def test_a_signature_is_noted_and_the_ending_or_the_format_overrules_it(write):
    text = FILES["all_neighbours.txt"][0]
    assert "is read as an adjacency list. If each line is one edge" in notes_on(write("g.txt", text))
    assert edges_of(write("g.txt", text), format="edge_list") == "0-1 1-2 2-3"
    assert edges_of(write("g.edgelist", text)) == "0-1 1-2 2-3"
    assert "graph.format to adjacency_list" in notes_on(write("g.edgelist", text))


def test_keys_name_the_two_columns_of_any_table(write):
    path = write("g.csv", "Flights of May\nnumber;Origin;Dest;hours\n1;OSL;HEL;1,5\n2;HEL;RIX;1\n")
    assert edges_of(path, source="origin", target="dest") == "HEL-OSL HEL-RIX"
    with pytest.raises(InputError, match="graph.source and graph.target"):
        check(path)
    path = write("g.csv", "origin,dest\nOSL,HEL\n")
    with pytest.raises(InputError, match=r"graph.target is 'dst', which is no column .* Did you mean dest"):
        check(path, source="origin", target="dst")


def test_a_header_of_numbers_is_the_first_line_even_if_an_edge_repeats_it(write):
    assert edges_of(write("g.csv", "0,1\n0,1\n1,2\n"), source=0, target=1) == "0-1 1-2"


def test_a_frame_is_a_table_of_edges_or_a_matrix():
    assert edges_of(pd.DataFrame({"u": ["x", "y"], "v": ["y", "z"]}), source="u", target="v") == "x-y y-z"
    assert edges_of(pd.DataFrame([[0, 1, 0], [1, 0, 1], [0, 1, 0]], [*"xyz"], [*"xyz"])) == "x-y y-z"
    assert check(pd.DataFrame({"source": [1, 2], "target": [2, 3]}))["edges"] == 2


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.txt", "0 5 0\n5 0 2\n0 2 0\n"),
        ("g.metis", "3 2 1\n2 5\n1 5 3 2\n2 2\n"),
        ("g.txt", "a b {'colour': 'red', 'weight': 5}\nb c {'weight': np.float64(2.0)}\n"),
        ("g.adjlist", "a 1\nb {'weight': 5}\nb 1\nc {'weight': 2}\nc 0\n"),
        (
            "g.graphml",
            '<graphml><key id="w" for="edge" attr.name="weight"><default>5</default></key><graph><node id="a"/>'
            '<node id="b"/><node id="c"/><edge source="a" target="b"/><edge source="b" target="c">'
            '<data key="w">2</data></edge></graph></graphml>',
        ),
    ],
)
def test_weights_are_kept_and_serve_as_delays(write, name, text):
    def seconds(path):
        config = {"graph": {"file": path}, "problem": {"kind": "quadratic"}, "links": {"delay": "weight"}}
        return netopt.run(config, {"stop.steps": 20}).summary["simulated_seconds"]

    path = write(name, text)
    assert [weight for *_, weight in netopt.read_graph(path).edges(data="weight")] == [5, 2]
    assert seconds(path) == seconds(write("plain.csv", "source,target,weight\n1,2,5\n2,3,2\n"))


@pytest.mark.parametrize("text", ["0 1 0\n0 0 1\n1 0 0\n", "0: 1\n1: 2\n2: 0\n"])
def test_a_matrix_and_a_list_keep_their_directions(write, text):
    config = {"graph": {"file": write("g.txt", text), "directed": True}, "problem": {"kind": "consensus"}}
    result = netopt.run(config, {"method.kind": "push_sum", "stop.steps": 1, "record.messages": True})
    assert sorted(result.messages[:, 1:].tolist()) == [[0, 1], [1, 2], [2, 0]]


def test_a_matpower_case_is_the_graph_of_any_problem(write):
    path = write("case.m", case_text([(1, 0, 10), (2, 0, 10)], ["2 0 0 2 2 0"] * 2, 15))
    assert check(path)["edges"] == check(path, format="matpower")["edges"] == check(path)["nodes"] - 1


@pytest.mark.parametrize(
    ("text", "format", "message"),
    [
        ("3 2\n2\n1 3\n", "metis", "line 1: 3 nodes are announced, and 2 lines follow"),
        ("3 2\n2\n1 3\n1\n", "metis", "line 3: '1 3' has a neighbour whose line lacks this node"),
        ("3 2\n2\n1 4\n2\n", "metis", "line 3: '1 4' names no node"),
        ("3 5\n2\n1 3\n2\n", "metis", "line 1: 5 edges are announced, and 2 follow"),
        ("3 5\n2\n1 3\n2\n", "auto", "If it is a METIS file, set graph.format to metis"),
        ("3 2\n2\n1 x\n2\n", "metis", "line 3: '1 x' is not a list of numbers"),
        ("0 1 0\n1 0\n0 1 0\n", "adjacency_matrix", "line 2: this row has 2 cells, and most have 3"),
        ("0 1 0 1 1\n1 0 1 0 0\n", "adjacency_matrix", "2 rows of 5 cells, and is no square matrix"),
        (",a,b\na,0,1\nb,l,0\n", "auto", "line 3: entry 1 of the matrix's row is 'l'"),
        (",a,b\na,0,1\nc,1,0\n", "adjacency_matrix", "has a row 'c', and no such column"),
        (
            "0 0.5 0 0 1\n0.5 0 1 0 0\n0 1 0 1 0\n",
            "auto",
            "hold fractions, as a matrix would, but the file is not square",
        ),
        ("3 3\n1 2\n2 3\n", "counted_edge_list", "line 1: 3 edges are announced, and 2 follow"),
        ("0 2\n1 {}\n", "auto", "line 1: a node and the number of the lines of its neighbours"),
        ("p edge 3 5\ne 1 2\n", "auto", "line 1: 5 edges are announced, and 1 follow"),
        ("New York Boston\nNew York Chicago\n", "auto", "line 1: .* more than two names"),
        ("graph G {\n a -- b\n}\n", "auto", "looks like Graphviz's DOT"),
        ("# a\nb 1.0\nc 2.0\n# b\nc 1.0\n", "auto", "looks like LGL"),
        ("1 Ada\n2 Bo\n3 Cy\n#\n1 2\n2 3\n", "auto", "looks like the Trivial Graph Format"),
        ("1 pp 2\n2 pp 3\n", "auto", "looks like Cytoscape's SIF"),
        ("1 0 0\n1 1 0\n0 1 1\n0 0 1\n", "auto", "looks like an incidence matrix"),
        ("-1 0 1\n1 -1 0\n0 1 -1\n", "auto", "looks like an incidence matrix"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line_and_cause(write, text, format, message):
    with pytest.raises(InputError, match=f"g.txt.*{message}"):
        check(write("g.txt", text), format=format)


@pytest.mark.parametrize("text", ["5\n1 2\n2 3\n3 4\n", "4 2\n2\n1 3\n2\n\n"])
def test_nodes_that_are_announced_and_have_no_edge_are_not_lost(write, text):
    with pytest.raises(InputError, match="not connected"):
        check(write("g.txt", text))


@pytest.mark.parametrize(
    "text",
    [
        "7 8\n8 007\n",
        "7 8\n8 +7\n",
        "1 999 0.5\n999 1.000 0.5\n",
        "1 2 nan\n2 3 1\n",
        "1 2\n\n2 3\n# the end\n",
        "a b\nb c # remark\n",
        "a -> b\nb -> c\n",
        "a\tb c\nb c\td \n",
        "NA null\nnull nan\n",
        'source,target\n"a, b",c\nc,"two\nlines"\n',
        "source,target\na,b\nsource,target\nb,c\n",
        "source,target\n'=a,b\nb,\n",
        "source,target,note\na,b,\nb,c,x,y\n",
        "9007199254740993 9007199254740992 0.5\n1 9007199254740993 1\n",
    ],
)
def test_an_odd_line_in_a_large_file_is_read_as_in_a_small_one(write, monkeypatch, text):
    def outcome():
        try:
            graph = netopt.read_graph(write("g.txt", text))
            return list(graph), list(graph.edges(data=True))
        except InputError as error:
            return str(error)

    small = outcome()
    monkeypatch.setattr(splitting, "LARGE", 0)
    assert outcome() == small
