"""Text in other encodings, packed files, workbooks, and pandas frames in place of files."""

import lzma

import networkx as nx
import pandas as pd
import pytest
from processes import outcome_in
from savers import PACKERS

import netopt
from netopt import InputError
from netopt.inputs import splitting, text
from netopt.inputs.tables import read_table

CITIES = {"cp1250": ["Łódź", "Plzeň", "Győr"], "cp1251": ["Київ", "София", "Минск"]}


def config_in(write, encoding):
    a, b, c = CITIES[encoding]
    graph = write("g.csv", f"source,target\n{a},{b}\n{b},{c}\n".encode(encoding))
    costs = write("costs.csv", f"node,a,c\n{a},1,3\n{b},1,6\n{c},1,0\n".encode(encoding))
    paths = write("paths.csv", f"node1,node2,probability\n{a},{b},1\n{b},{c},1\n".encode(encoding))
    return {"graph": {"file": graph}, "problem": {"kind": "quadratic", "file": costs}, "method": {"file": paths}}


@pytest.mark.parametrize("encoding", CITIES)
def test_the_key_beside_each_file_names_its_encoding(write, tmp_path, encoding):
    keys = {f"{section}.encoding": encoding for section in ("graph", "problem", "method")}
    result = netopt.run(config_in(write, encoding), keys, out=tmp_path / "run")
    assert (result.nodes, result.notes) == (CITIES[encoding], ())
    assert result.x == pytest.approx([0, 3, -3], abs=0.01)
    assert netopt.resume(tmp_path / "run").nodes == CITIES[encoding]


def test_without_the_key_each_file_that_is_not_utf_8_gets_a_note(write):
    config = config_in(write, "cp1250")
    for notes in (netopt.run(config).notes, netopt.check(config)["notes"]):
        assert len([note for note in notes if "Windows-1252" in note and "encoding: cp1250" in note]) == 3
    with pytest.warns(UserWarning, match="Windows-1252"):
        netopt.read_graph(config["graph"]["file"])


def test_a_wrong_encoding_is_refused(write):
    config = config_in(write, "cp1250")
    with pytest.raises(InputError, match=r"g.csv, line 2: this is no text in utf-8"):
        netopt.run(config, {"graph.encoding": "utf-8"})
    for name in ("polish", "hex", 5.5):
        with pytest.raises(InputError, match=r"problem.encoding cannot be .* such as cp1250"):
            netopt.run(config, {"problem.encoding": name})


@pytest.mark.parametrize(
    ("declared", "saved", "name"),
    [("ISO-8859-2", "iso-8859-2", "Łódź"), ("Shift_JIS", "shift_jis", "東京"), ("ISO-8859-2", "utf-8", "Łódź")],
)
def test_xml_is_read_in_the_encoding_that_it_declares_unless_it_was_saved_again_as_utf_8(write, declared, saved, name):
    graph = f'<graphml><graph><node id="{name}"/><node id="b"/><edge source="{name}" target="b"/></graph></graphml>'
    path = write("g.graphml", f'<?xml version="1.0" encoding="{declared}"?>\n{graph}'.encode(saved))
    assert list(netopt.read_graph(path)) == [name, "b"]


@pytest.mark.parametrize("pack", PACKERS[1:], ids=lambda pack: pack.__module__)
def test_a_packed_config_is_read_and_a_cut_one_is_named(write, pack):
    packed = pack(b"graph: {kind: ring, nodes: 7}\nproblem: {kind: quadratic}\n")
    assert netopt.check(write("c.yaml", packed))["nodes"] == 7
    with pytest.raises(InputError, match=r"c.yaml is damaged.* Get a whole copy"):
        netopt.check(write("c.yaml", packed[:-12]))


def test_the_blocks_of_a_large_file_are_whole_lines_of_its_text(write):
    content = "".join(f"{k} {'x' * (k % 97)}\r\n" for k in range(60_000)) + "Zürich"
    blocks = list(text.read_blocks(write("large.xz", lzma.compress(content.encode(), preset=0)), None, 1))
    assert len(blocks) > 2
    assert all(block.endswith("\n") for block in blocks[:-1])
    assert "".join(blocks) == content.replace("\r", "")


@pytest.mark.parametrize("rows", ["a,1\nb,2.5\n", "a,1\n,\nb,\n", "a,1\n#b,2\n", "a,1\nnode,x\nb, 2\n", 'a,"1,5"\nb\n'])
def test_a_large_table_has_the_cells_and_lines_of_a_small_one(write, monkeypatch, rows):
    path = write("t.csv", f"A title\nnode,x\n{rows}")
    small = read_table(path, ["node"])
    monkeypatch.setattr(splitting, "LARGE", 0)
    large = read_table(path, ["node"])
    assert (large.columns, list(large.lines)) == (small.columns, small.lines)


def test_a_workbook_gives_its_first_sheet_with_a_note_and_a_fault_has_its_row(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        costs = pd.DataFrame({"node": [0, 1], "a": [1, 1], "c": [2, 4], "weight": [1, "one"]})
        costs.to_excel(book, sheet_name="Costs", startrow=3, index=False)
        pd.DataFrame({"remark": ["none"]}).to_excel(book, sheet_name="Remarks")
    config = {"graph": {"kind": "path", "nodes": 2}, "problem": {"kind": "quadratic", "file": path}}
    with pytest.raises(InputError, match="book.xlsx, line 6: the column weight is 'one'"):
        netopt.check(config)
    assert "read the sheet 'Costs', the first of 2" in netopt.check(config, {"problem.weights": [1, 1]})["notes"][0]


EDGES = pd.DataFrame({"source": [*"abc"], "target": [*"bca"]})
NODES = pd.DataFrame({"a": [1.0, 2.0, 0.1 + 0.2], "c": [3, 6, 0]}, pd.Index([*"abc"], name="node"))
TABLES = {
    "problem.file": ("quadratic", NODES),
    "problem.weights": ("quadratic", NODES.rename(columns={"a": "weight"})),
    "problem.start": ("quadratic", NODES.assign(x=[1, -3, 2])),
    "problem.lower": ("quadratic", NODES.assign(lower=[-1, None, -2])),
    "method.file": ("quadratic", pd.DataFrame({"node1": [*"ab"], "node2": [*"bc"], "probability": [0.3, 0.7]})),
    "method.target": ("ridge", NODES.rename(columns={"a": "target"})),
    "method.transitions": ("ridge", EDGES.assign(probability=1)),
}


@pytest.mark.parametrize("key", TABLES)
def test_a_frame_gives_what_its_file_gives_and_is_kept_for_a_resume(tmp_path, key):
    kind, frame = TABLES[key]
    EDGES.to_csv(tmp_path / "edges.csv", index=False)
    frame.to_csv(tmp_path / "table.csv")

    def run(graph, table, epochs, out):
        config = {"graph": {"file": graph}, "problem": {"kind": kind}, "stop": {"epochs": epochs}}
        netopt.run(config, {key: table}, out=tmp_path / out)

    run(tmp_path / "edges.csv", tmp_path / "table.csv", 9, "files")
    run(EDGES, frame, 4, "frames")
    netopt.resume(tmp_path / "frames", {"stop.epochs": 9})
    for name in ("solution.csv", "trace.csv"):
        assert outcome_in(tmp_path / "frames")[name] == outcome_in(tmp_path / "files")[name]


def test_a_sweep_keeps_its_frames(tmp_path):
    config = {"graph": {"file": EDGES}, "problem": {"kind": "quadratic", "file": NODES}, "stop": {"epochs": 2}}
    netopt.run(config, {"sweep": {"method.tau": [2, 3]}}, out=tmp_path / "sweep")
    sweep = netopt.resume(tmp_path / "sweep", {"stop.epochs": 5})
    assert [run.result.steps for run in sweep.runs] == [15, 15]


def test_a_method_takes_a_frame():
    method = netopt.RCD(file=TABLES["method.file"][1])
    result = netopt.solve(
        nx.cycle_graph("abc"), netopt.Quadratic(1, [3, 6, 0]), method, record=netopt.Record(messages=True)
    )
    assert {tuple(sorted(ends)) for ends in result.messages[:, 1:].tolist()} == {(0, 1), (1, 2)}


def test_merge_keys_copy_a_mapping_and_its_own_keys_count_first(write):
    config = write(
        "c.yaml",
        "graph: {kind: ring, nodes: 6}\nproblem: {kind: quadratic}\nsweep:\n  method:\n"
        "    - &plain {kind: rcd, tau: 2}\n    - &long {<<: *plain, tau: 4}\n"
        "    - {routed: true, <<: [*long, *plain]}\n",
    )
    methods = [run.settings["method"] for run in netopt.run(config).runs]
    assert methods == [{"kind": "rcd", "tau": 2}, {"kind": "rcd", "tau": 4}, {"kind": "rcd", "tau": 4, "routed": True}]
    with pytest.raises(InputError, match="line 1: << merges a mapping"):
        netopt.check(write("c.yaml", "graph: {<<: ring}"))
