"""The samplers and the check of coverage agree with a list of all paths."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from oracles import all_paths
from scipy import stats

from netopt.compiled.draws import stream_key
from netopt.network.graph import from_records, records_of
from netopt.sampling.coverage import coverage
from netopt.sampling.paths import walked_paths, weighted_paths

KITE = nx.krackhardt_kite_graph()
KEY = stream_key(0, "test")


def network_of(graph):
    return from_records(records_of(graph), "graph", None)


def drawn(sampler, count, first=0):
    paths = np.empty(count * sampler.tau, np.uint32)
    sampler.draw(KEY, first, paths)
    return paths.reshape(count, -1)


def assert_distribution(sampler, graph, weight, identity=lambda path: min(path, path[::-1])):
    """χ² against the list of all paths."""
    expected = Counter()
    for path in all_paths(graph, sampler.tau):
        expected[identity(path)] += weight(path)
    counts = Counter(map(identity, map(tuple, drawn(sampler, 100_000).tolist())))
    assert set(counts) <= set(expected)
    shares = np.array(list(expected.values())) / sum(expected.values())
    assert stats.chisquare([counts[path] for path in expected], 100_000 * shares).pvalue > 1e-4


@pytest.mark.parametrize("tau", [2, 3, 4, 7, 9])
@pytest.mark.parametrize("uniform", [True, False])
def test_paths_are_drawn_by_the_sum_of_their_weights(tau, uniform):
    weights = np.ones(10) if uniform else np.random.default_rng(tau).lognormal(0, 1.5, 10)
    sampler = weighted_paths(network_of(KITE), tau, None if uniform else weights)
    assert_distribution(sampler, KITE, lambda path: weights[list(path)].sum())


@pytest.mark.parametrize("tau", [2, 3, 4, 7])
def test_sets_of_a_complete_graph_are_drawn_by_the_sum_of_their_weights(tau):
    graph = nx.complete_graph(8)
    weights = np.random.default_rng(tau).lognormal(0, 1.5, 8)
    sampler = weighted_paths(network_of(graph), tau, weights)
    assert_distribution(sampler, graph, lambda path: weights[list(path)].sum(), frozenset)


@pytest.mark.parametrize("tau", [2, 3, 4, 7])
def test_walk_is_a_simple_random_walk_that_restarts_on_a_repeat(tau):
    def chance(path):
        return np.prod([1 / KITE.degree[node] for node in path[:-1]])

    assert_distribution(walked_paths(network_of(KITE), tau), KITE, chance, identity=tuple)


def test_long_paths():
    graph = nx.cycle_graph(40)
    graph.add_edge(0, 17)
    weights = np.linspace(1, 9, 40)
    assert_distribution(weighted_paths(network_of(graph), 30, weights), graph, lambda path: weights[list(path)].sum())
    assert walked_paths(network_of(nx.cycle_graph(200)), 150).tries_per_path == 1
    everyone = drawn(weighted_paths(network_of(nx.complete_graph(40)), 40, None), 50)
    assert (np.sort(everyone) == np.arange(40)).all()


@pytest.mark.parametrize("graph", [KITE, nx.complete_graph(5)])
def test_a_step_has_its_path_wherever_the_window_begins(graph):
    for sampler in (weighted_paths(network_of(graph), 4, None), walked_paths(network_of(graph), 4)):
        assert (drawn(sampler, 100)[37:] == drawn(sampler, 63, first=37)).all()


def test_coverage_agrees_with_the_list_of_all_paths():
    rng = np.random.default_rng(0)
    verdicts = Counter()
    for seed in range(600):
        nodes = int(rng.integers(4, 11))
        graph = nx.Graph()
        graph.add_nodes_from(range(nodes))
        graph.add_edges_from([*nx.random_labeled_tree(nodes, seed=seed).edges, *rng.integers(0, nodes, (seed % 3, 2))])
        tau = int(rng.integers(2, min(nodes, 7) + 1))
        coupled = rng.random(nodes) < (0.5 if seed % 2 else 1)
        coupled[0] = True
        paths = all_paths(graph, tau)
        links = nx.empty_graph(np.flatnonzero(coupled).tolist())
        for path in paths:
            nx.add_path(links, [node for node in path if coupled[node]])
        missed = set(graph) - {node for path in paths for node in path}

        found = coverage(network_of(graph), tau, coupled)
        assert found.decided
        if missed:
            assert found.missed in missed
        elif not nx.is_connected(links):
            assert not nx.has_path(links, *found.apart)
        else:
            assert found == (None, None, True)
        verdicts[bool(missed), found.apart is None] += 1
    assert len(verdicts) == 3
    assert min(verdicts.values()) > 20
