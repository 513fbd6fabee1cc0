"""Random graphs through the writers of networkx, pandas, NumPy and SciPy: never another graph in silence."""

import json
import os
import random
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import netopt
from netopt import InputError
from netopt.inputs import splitting

GRAPHS = 40 * int(os.environ.get("NETOPT_TEST_ROUNDS", 1))
FAMILIES = [
    lambda n, seed: nx.cycle_graph(max(n, 3)),
    lambda n, seed: nx.path_graph(n),
    lambda n, seed: nx.star_graph(n - 1),
    lambda n, seed: nx.complete_graph(n),
    lambda n, seed: nx.circulant_graph(n + 3, [1, 2]),
    lambda n, seed: nx.circular_ladder_graph(max(n // 2, 3)),
    lambda n, seed: nx.random_labeled_tree(n, seed=seed),
    lambda n, seed: nx.compose(nx.random_labeled_tree(n, seed=seed), nx.gnp_random_graph(n, 0.3, seed=seed)),
]
NAMES = {
    "from 0": lambda k: k,
    "from 1": lambda k: k + 1,
    "with gaps": lambda k: 7 * k + 3,
    "words": lambda k: f"{'abcdefghijklmnopqrstuvwxyz'[k]}é",
    "pairs": lambda k: divmod(k, 3),
}
WEIGHTS = [lambda rng: 1, lambda rng: rng.randint(1, 6), lambda rng: round(rng.uniform(0.1, 0.9), 4)]


def random_graph(seed, namings):
    rng = random.Random(seed)
    plain = rng.choice(FAMILIES)(rng.choice([2, 3, 3, 4, 4, 5, 6, 8, 13]), seed)
    name = NAMES[rng.choice(namings)]
    weight = rng.choice(WEIGHTS)
    nodes = list(plain)
    edges = list(plain.edges)
    order = rng.choice(["as made", "as made", "reversed", "shuffled"])
    if order == "reversed":
        nodes.reverse()
    elif order == "shuffled":
        rng.shuffle(nodes)
        rng.shuffle(edges)
    graph = nx.Graph()
    graph.add_nodes_from(map(name, nodes))
    graph.add_weighted_edges_from((name(u), name(v), weight(rng)) for u, v in edges)
    return graph


def pairs(graph):
    return list(graph.edges)


def triples(graph):
    return list(graph.edges(data="weight"))


def edge_frame(graph, **columns):
    return nx.to_pandas_edgelist(graph, **columns)


def square(graph, **options):
    return nx.to_numpy_array(graph, nodelist=sorted(graph), **options)


def sparse(graph):
    return scipy.sparse.csr_array(square(graph))


def mixing(graph):
    laplacian = nx.laplacian_matrix(graph, sorted(graph), weight=None).toarray()
    return np.eye(len(graph)) - laplacian / (laplacian.diagonal().max() + 1)


def lines_of(generate):
    return lambda graph, path: path.write_text("\n".join(generate(graph)) + "\n", "utf-8")


def full_lists(graph):
    return (" ".join(map(str, [node, *graph[node]])) for node in graph)


def metis(graph):
    yield f"{len(graph)} {graph.size()}"
    yield from (" ".join(map(str, graph[node])) for node in sorted(graph))


def counted(graph):
    yield f"{len(graph)} {graph.size()}"
    yield from nx.generate_edgelist(graph, data=False)


ANY = list(NAMES)
NO_PAIRS = list(NAMES)[:4]
NUMBERS = list(NAMES)[:3]
ZERO = ["from 0"]
ONE = ["from 1"]
#: The file's name, its writer, and the names that it can hold. These must give the graph itself.
EXACT = {
    "g.edgelist": (nx.write_edgelist, ANY),
    "dictionaries.txt": (nx.write_edgelist, ANY),
    "commas.csv": (lambda g, path: nx.write_edgelist(g, path, delimiter=","), ANY),
    "packed.edgelist.bz2": (nx.write_edgelist, ANY),
    "g.adjlist": (nx.write_adjlist, ANY),
    "commas.adjlist": (lambda g, path: nx.write_adjlist(g, path, delimiter=","), ANY),
    "tabs.adjlist.gz": (lambda g, path: nx.write_adjlist(g, path, delimiter="\t"), ANY),
    "multiline.adjlist": (nx.write_multiline_adjlist, ANY),
    "multiline.txt": (nx.write_multiline_adjlist, ANY),
    "g.graphml": (nx.write_graphml, ANY),
    "full.txt": (lines_of(full_lists), ANY),
    "colons.txt": (lines_of(lambda g: (f"{node}: {' '.join(map(str, g[node]))}" for node in g)), NO_PAIRS),
    "g.graph": (lines_of(metis), ONE),
    "edges.csv": (lambda g, path: edge_frame(g).to_csv(path, index=False), ANY),
    "indexed.csv": (lambda g, path: edge_frame(g).to_csv(path), ANY),
    "edges.tsv.xz": (lambda g, path: edge_frame(g).to_csv(path, sep="\t"), ANY),
    "european.csv": (lambda g, path: edge_frame(g).to_csv(path, sep=";", decimal=","), ANY),
    "edges.xlsx": (lambda g, path: edge_frame(g).to_excel(path), NO_PAIRS),
    "buses.csv": (lambda g, path: edge_frame(g, source="bus0", target="bus1").to_csv(path), ANY),
    "unnamed.csv": (lambda g, path: pd.DataFrame(pairs(g)).to_csv(path), ANY),
    "unnamed.tsv": (lambda g, path: pd.DataFrame(pairs(g)).to_csv(path, sep="\t"), ANY),
    "blanks.tsv": (lambda g, path: nx.to_pandas_adjacency(g, nonedge=np.nan).to_csv(path, sep="\t"), NO_PAIRS),
    "adjacency.csv": (lambda g, path: nx.to_pandas_adjacency(g).to_csv(path), NO_PAIRS),
    "adjacency.tsv": (lambda g, path: nx.to_pandas_adjacency(g).to_csv(path, sep="\t"), NO_PAIRS),
    "adjacency.xlsx": (lambda g, path: nx.to_pandas_adjacency(g).to_excel(path), NO_PAIRS),
    "booleans.csv": (lambda g, path: (nx.to_pandas_adjacency(g) > 0).to_csv(path), NO_PAIRS),
    "blanks.csv": (lambda g, path: nx.to_pandas_adjacency(g, nonedge=np.nan).to_csv(path), NO_PAIRS),
    "g.npy": (lambda g, path: np.save(path, square(g)), ZERO),
    "g.npz": (lambda g, path: np.savez_compressed(path, adjacency=square(g)), ZERO),
    "pairs.npy": (lambda g, path: np.save(path, np.array(pairs(g))), NO_PAIRS),
    "sparse.npz": (lambda g, path: scipy.sparse.save_npz(path, sparse(g)), ZERO),
    "g.mtx": (lambda g, path: scipy.io.mmwrite(path, sparse(g)), ONE),
    "g.mat": (lambda g, path: scipy.io.savemat(path, {"A": sparse(g)}), ONE),
}
#: These can be read in two ways, at least when they are small, or not at all.
DOUBTFUL = {
    "pairs.txt": (lambda g, path: nx.write_edgelist(g, path, data=False), ANY),
    "weighted.txt": (nx.write_weighted_edgelist, ANY),
    "weighted.csv": (lambda g, path: nx.write_weighted_edgelist(g, path, delimiter=","), ANY),
    "lists.txt": (nx.write_adjlist, ANY),
    "lists.csv": (lambda g, path: nx.write_adjlist(g, path, delimiter=","), ANY),
    "counted.txt": (lines_of(counted), NUMBERS[:2]),
    "g.gexf": (nx.write_gexf, NO_PAIRS),
    "g.g6": (nx.write_graph6, ZERO),
    "g.s6": (nx.write_sparse6, ZERO),
    "g.json": (lambda g, path: path.write_text(json.dumps(nx.node_link_data(g, edges="edges"))), ANY),
    "frame.csv": (lambda g, path: pd.DataFrame(pairs(g)).to_csv(path, index=False), ANY),
    "weighted_frame.csv": (lambda g, path: pd.DataFrame(triples(g)).to_csv(path, index=False), ANY),
    "weighted_indexed.csv": (lambda g, path: pd.DataFrame(triples(g)).to_csv(path), ANY),
    "no_header.csv": (lambda g, path: edge_frame(g).to_csv(path, header=False), ANY),
    "index_alone.csv": (lambda g, path: pd.DataFrame(pairs(g)).to_csv(path, header=False), ANY),
    "other_names.csv": (lambda g, path: edge_frame(g, source="u", target="v").to_csv(path), ANY),
    "names_above.csv": (lambda g, path: nx.to_pandas_adjacency(g).to_csv(path, index=False), NO_PAIRS),
    "names_beside.csv": (lambda g, path: nx.to_pandas_adjacency(g).to_csv(path, header=False), NO_PAIRS),
    "whole_above.csv": (
        lambda g, path: nx.to_pandas_adjacency(g, dtype=int, weight=None).to_csv(path, index=False),
        ZERO,
    ),
    "printed.txt": (lambda g, path: path.write_text(edge_frame(g).to_string(), "utf-8"), NO_PAIRS),
    "printed_matrix.txt": (lambda g, path: path.write_text(nx.to_pandas_adjacency(g).to_string(), "utf-8"), NO_PAIRS),
    "frame.json": (lambda g, path: edge_frame(g).to_json(path), NO_PAIRS),
    "frame.html": (lambda g, path: edge_frame(g).to_html(path), NO_PAIRS),
    "frame.pkl": (lambda g, path: edge_frame(g).to_pickle(path), NO_PAIRS),
    "matrix.txt": (lambda g, path: np.savetxt(path, square(g)), ZERO),
    "bits.csv": (lambda g, path: np.savetxt(path, square(g, weight=None), "%d", ","), ZERO),
    "mixing.txt": (lambda g, path: np.savetxt(path, mixing(g), "%.6g"), ZERO),
    "laplacian.txt": (lambda g, path: np.savetxt(path, nx.laplacian_matrix(g, sorted(g)).toarray(), "%g"), ZERO),
    "upper.txt": (lambda g, path: np.savetxt(path, np.triu(square(g)), "%g"), ZERO),
    "floats.txt": (lambda g, path: np.savetxt(path, triples(g)), NUMBERS),
    "header.csv": (lambda g, path: np.savetxt(path, pairs(g), "%d", ",", header="u,v"), NUMBERS),
    "columns.txt": (lambda g, path: np.savetxt(path, np.array(pairs(g)).T, "%d"), NUMBERS),
    "columns.npy": (lambda g, path: np.save(path, np.array(pairs(g)).T), NUMBERS),
    "triples.npy": (lambda g, path: np.save(path, np.array(triples(g))), NUMBERS),
    "printed_array.txt": (lambda g, path: path.write_text(str(square(g))), ZERO),
}


def outcome(path):
    """Return the graph that is read, or None, and what is said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return netopt.read_graph(path), [str(warning.message) for warning in caught]
        except InputError as error:
            return None, [str(error)]


def is_same(found, graph):
    def spelt(graph):
        return set(map(str, graph)), {frozenset(map(str, edge)) for edge in graph.edges}

    return found is not None and spelt(found) == spelt(graph)


@pytest.mark.parametrize("name", EXACT)
def test_the_graph_comes_back(tmp_path, name):
    write, namings = EXACT[name]
    for seed in range(GRAPHS):
        graph = random_graph(seed, namings)
        write(graph, tmp_path / name)
        found, said = outcome(tmp_path / name)
        assert is_same(found, graph), (seed, triples(graph), said)


@pytest.mark.parametrize("name", DOUBTFUL)
def test_the_graph_comes_back_or_the_note_or_the_refusal_has_a_remedy(tmp_path, name):
    write, namings = DOUBTFUL[name]
    for seed in range(GRAPHS):
        graph = random_graph(seed, namings)
        if name == "columns.txt" and graph.size() == 2:
            continue  # two edges as columns are two other edges as rows, and nothing can tell
        write(graph, tmp_path / name)
        found, said = outcome(tmp_path / name)
        remedies = ("graph.format", "graph.source", "header", "transpose", "Save ", "Export ")
        has_remedy = any(name in text and any(remedy in text for remedy in remedies) for text in said)
        assert is_same(found, graph) or has_remedy, (seed, triples(graph), said)


@pytest.mark.parametrize("name", ["pairs.txt", "weighted.txt", "weighted.csv"])
def test_an_edge_list_stays_one(tmp_path, name):
    write, namings = DOUBTFUL[name]
    for seed in range(5 * GRAPHS):
        graph = random_graph(seed, namings)
        write(graph, tmp_path / name)
        found, said = outcome(tmp_path / name)
        assert is_same(found, graph), (seed, triples(graph), said)


@pytest.mark.parametrize("name", [name for name in EXACT | DOUBTFUL if not name.endswith(("xlsx", "npy", "npz"))])
def test_the_libraries_that_split_a_large_file_give_what_the_lines_give(tmp_path, monkeypatch, name):
    def described(found, said):
        return found and (list(found), sorted(found.edges(data=True), key=repr)), said

    write, namings = (EXACT | DOUBTFUL)[name]
    for seed in range(GRAPHS // 2):
        write(random_graph(seed, namings), tmp_path / name)
        by_lines = described(*outcome(tmp_path / name))
        with monkeypatch.context() as patch:
            patch.setattr(splitting, "LARGE", 0)
            assert described(*outcome(tmp_path / name)) == by_lines, seed
