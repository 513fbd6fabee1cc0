"""The chains have their worked mixing times, and a walk visits by the stationary distribution."""

import networkx as nx
import numpy as np
import pytest
from token_oracles import GRAPH, ROWS, TARGETS, Quad, logged, visits

import netopt
from netopt import MCBCD, InputError, Smooth, Stop
from netopt.network.graph import from_records, records_of
from netopt.network.routes import longest_route, routes_of
from netopt.sampling import chains, token_schedule
from netopt.theory.mixing import mixing_time, spectral_gap

EDGE_SETS = [[(0, 1), (2, 3)], [(0, 2), (1, 2)]]
ONE_WAY = [[0.5, 0.5, 0, 0], [0, 0, 1, 0], [0.25, 0, 0.25, 0.5], [0, 0, 1, 0]]


def network_of(graph):
    return from_records(records_of(graph), "graph", None)


def test_the_worked_metropolis_row():
    (matrix,) = chains.metropolis(network_of(GRAPH), np.array([3.0, 3, 4, 2])).dense()
    assert matrix[0] == pytest.approx([1 / 18, 1 / 2, 4 / 9, 0])


@pytest.mark.parametrize(
    ("graph", "make", "modulus", "steps"),
    [
        (GRAPH, chains.simple, 0.7287135539, 10),
        (GRAPH, lambda network: chains.simple(network, 0.5), 0.6143567769, 6),
        (GRAPH, lambda network: chains.metropolis(network, np.ones(4)), 2 / 3, 6),
        (nx.cycle_graph(40), lambda network: chains.simple(network, 0.5), 0.9938441703, 710),
        (nx.complete_bipartite_graph(5, 5), lambda network: chains.simple(network, 0.01), 0.98, 149),
        (nx.complete_graph(10), chains.simple, 1 / 9, 2),
    ],
)
def test_the_worked_mixing_times(graph, make, modulus, steps):
    chain = make(network_of(graph))
    assert mixing_time(chain) == (steps, True)
    assert 1 - spectral_gap(chain) == pytest.approx(modulus, abs=1e-9)


def test_a_large_chain_is_walked_as_it_would_be_without_loading_ahead(monkeypatch):
    network = network_of(nx.barabasi_albert_graph(20_000, 2, seed=1))
    chain = chains.metropolis(network, np.ones(network.nodes))
    assert len(token_schedule.moves_of(chain).onward)
    ahead = token_schedule.visit_counts(network, chain, 3, 0, 100_000)
    monkeypatch.setattr(token_schedule, "_CACHED_MOVES", np.inf)
    assert np.array_equal(ahead, token_schedule.visit_counts(network, chain, 3, 0, 100_000))
    assert ahead.sum() == 100_000


def test_the_worked_time_varying_chain():
    chain = chains.varying(network_of(GRAPH), list(map(np.array, EDGE_SETS)), np.ones(4))

    def worst(moves):
        turns = (chain.dense()[::way] * moves for way in (1, -1))
        return max(np.linalg.norm(np.linalg.multi_dot([np.eye(4), *turn[:moves]]) - 0.25, 2) for turn in turns)

    assert [worst(2), worst(4), worst(8)] == pytest.approx([0.6123724357, 0.3061862178, 0.0765465545], abs=1e-9)
    assert mixing_time(chain).steps == 1 + max(moves for moves in range(1, 40) if worst(moves) > 0.125)
    result = logged(GRAPH, Smooth(Quad()), MCBCD(step=0.2, edge_sets=EDGE_SETS), 3000)
    assert result.x == pytest.approx(Quad().best, abs=1e-12)
    assert all(tuple(sorted(edge)) in EDGE_SETS[step % 2] for step, *edge in result.messages.tolist())


@pytest.mark.parametrize(
    ("graph", "settings", "shares"),
    [
        (GRAPH, {}, [2, 2, 3, 1]),
        (GRAPH, {"chain": "lazy", "start": 3}, [2, 2, 3, 1]),
        (GRAPH, {"chain": "metropolis"}, [1, 1, 1, 1]),
        (GRAPH, {"target": np.array([1, 5, 2, 8])}, [1, 5, 2, 8]),
        (GRAPH, {"target": "Lipschitz"}, [1, 2, 4, 2]),
        (GRAPH, {"transitions": np.array(ONE_WAY)}, [2, 1, 4, 2]),
        (GRAPH, {"edge_sets": 3, "target": [1, 2, 3, 4]}, [1, 2, 3, 4]),
        (nx.complete_graph(4), {"chain": "lazy"}, [1, 1, 1, 1]),
        (nx.complete_graph(4), {"target": [4, 3, 2, 1]}, [4, 3, 2, 1]),
    ],
)
def test_one_unbroken_walk_along_edges_visits_by_the_stationary_distribution(graph, settings, shares):
    result = logged(graph, netopt.Ridge(ROWS, TARGETS), netopt.MCDCA(**settings), 150_000)
    frequencies = np.bincount(visits(result, start=settings.get("start", 0))) / 150_000
    assert frequencies == pytest.approx(np.array(shares) / sum(shares), abs=0.012)
    assert all(graph.has_edge(u, v) for u, v in np.unique(result.messages[:, 1:], axis=0).tolist())
    assert result.summary["hops"] == result.summary["edge_messages"] == len(result.messages)


def test_check_describes_a_chain_from_a_table_and_warns_of_a_periodic_one(write, tmp_path):
    rows = [f"{i},{j},{p}" for i, row in enumerate(ONE_WAY) for j, p in enumerate(row) if p]
    write("in/p.csv", "\n".join(["source,target,probability", *rows]))
    config = write(
        "in/c.yaml", "graph: {kind: complete, nodes: 4}\nproblem: {kind: ridge}\nmethod: {transitions: p.csv}"
    )
    chain = netopt.check(config)["chain"]
    assert [chain["stationary_min"], chain["stationary_max"], chain["period"]] == pytest.approx([1 / 9, 4 / 9, 1])
    assert chain["spectral_gap"] == pytest.approx(1 - sorted(abs(np.linalg.eigvals(ONE_WAY)))[-2])
    first = netopt.run(config, out=tmp_path / "out")
    assert (netopt.run(tmp_path / "out/config.yaml").x == first.x).all()

    facts = netopt.check({"graph": {"kind": "ring", "nodes": 6}, "problem": {"kind": "ridge"}})
    assert (facts["chain"]["period"], facts["chain"]["mixing_time"]) == (2, None)
    assert "periodic" in facts["notes"][0]


SWAP = np.eye(4)[[1, 0, 3, 2]]
STAY = np.eye(4)
TRAPPING = [
    np.eye(4)[order] for order in ([1, 0, 2, 3], [1, 0, 2, 3], [0, 2, 1, 3], [0, 2, 1, 3], [0, 1, 3, 2], [0, 1, 3, 2])
]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transitions": SWAP}, "reducible chain: the token can never get from node 0 to node 2"),
        ({"transitions": [*ONE_WAY[:3], [0, 0, 0, 1]]}, "never get from node 3 to node 0"),
        ({"transitions": TRAPPING}, "reducible chain: from node"),
        ({"transitions": [*ONE_WAY[:3], [1, 0, 0, 0]]}, "from node 3 to node 0, but the graph has no such edge"),
        ({"transitions": [*ONE_WAY[:3], [0, 0, 0.8, 0]]}, "from node 3 sum to 0.8"),
        ({"transitions": [*ONE_WAY[:3], [0, 0, 2, -1]]}, "node 3 has a negative probability"),
        ({"transitions": [np.array(ONE_WAY), SWAP]}, "another stationary distribution"),
        ({"transitions": [[1]]}, "has the shape"),
        ({"edge_sets": EDGE_SETS[:1]}, "reducible"),
        ({"edge_sets": [[(0, 3)]]}, "no such edge"),
        ({"edge_sets": [[(0, 9)]]}, "names 9, which is no node"),
        ({"target": [1, 0, 1, 1]}, "a positive number for each"),
        ({"chain": "lazy", "target": "degree"}, "belongs to the chain metropolis"),
        ({"target": "degre"}, "Did you mean degree"),
        ({"chain": "matrix"}, "Set method.transitions"),
        ({"chain": "mdp"}, "is for policy_evaluation"),
        ({"start": "x"}, "method.start names 'x'"),
    ],
)
def test_bad_chains_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        netopt.solve(GRAPH, netopt.Ridge(ROWS, TARGETS), netopt.MCDCA(**settings), stop=Stop(steps=1))


def test_a_route_takes_the_lowest_neighbour_that_is_nearer():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 5))
    routes = routes_of(network_of(graph))
    distance = nx.shortest_path_length(graph, 0)
    assert longest_route(routes) >= nx.diameter(graph)
    nearer = [min(other for other in graph[node] if distance[other] < distance[node]) for node in range(1, 20)]
    assert routes.parents[0, 1:].tolist() == nearer
