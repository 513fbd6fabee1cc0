"""Paths as a list: all of a graph's, the sampler of a list with any probabilities, and its file."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TextIO

import numpy as np

from netopt.arrays import Array
from netopt.compiled.draws import alias_table, draw, from_alias, stream
from netopt.compiled.jit import Extent, at, kernel
from netopt.errors import InputError
from netopt.inputs.cells import as_cell
from netopt.inputs.csv_files import csv_writer
from netopt.inputs.files import InputFile, fault_at
from netopt.inputs.tables import read_table
from netopt.network.graph import Network
from netopt.sampling.paths import PathSampler


class PathList(NamedTuple):
    paths: Array  # a row of nodes each
    chances: Array

    def sampler(self) -> PathSampler:
        tables = alias_table(self.chances), np.ascontiguousarray(self.paths, np.uint32)
        return PathSampler(self.paths.shape[1], _fill_listed, tables, np.empty(0, np.uint32))

    def merged(self) -> "PathList":
        """One path for each set of nodes, with the chances of all paths through that set."""
        sets = np.sort(self.paths, axis=1)
        order = np.lexsort(sets.T[::-1])
        firsts = np.flatnonzero(np.r_[True, np.diff(sets[order], axis=0).any(axis=1)])
        return PathList(self.paths[order[firsts]], np.add.reduceat(self.chances[order], firsts))

    def in_order(self) -> "PathList":
        """The paths that have a chance, in the one order that makes equal lists give equal draws."""
        paths = _from_lower_end(self.paths)
        order = np.lexsort(paths.T[::-1])
        order = order[self.chances[order] > 0]
        return PathList(paths[order], self.chances[order])

    def apart(self, nodes: int) -> tuple[int, int] | None:
        """Two nodes that no chain of the paths links, if there are any."""
        from scipy.sparse import coo_array, csgraph

        ends = self.paths[:, :-1].ravel(), self.paths[:, 1:].ravel()
        links = coo_array((np.ones(len(ends[0]), bool), ends), shape=(nodes, nodes))
        pieces, piece_of = csgraph.connected_components(links, directed=False)
        return (0, int((piece_of != piece_of[0]).argmax())) if pieces > 1 else None


def _from_lower_end(paths: Array) -> Array:
    return np.where(paths[:, :1] < paths[:, -1:], paths, paths[:, ::-1])


def _repeats(paths: Array) -> Array:
    """Whether each path is an earlier one, either way round."""
    firsts = np.unique(_from_lower_end(paths), axis=0, return_index=True)[1]
    return ~np.isin(np.arange(len(paths)), firsts)


def all_paths(network: Network, tau: int, most: int) -> Array | None:
    """Every simple path of τ nodes, one way round; on a complete graph, every set. None if it takes over `most`."""
    if network.complete:
        count = math.comb(network.nodes, tau) if min(tau, network.nodes - tau) < 30 else math.inf
        if count > most:
            return None
        sets = itertools.chain.from_iterable(itertools.combinations(range(network.nodes), tau))
        return np.fromiter(sets, np.int32, int(count) * tau).reshape(-1, tau)
    paths = np.arange(network.nodes, dtype=np.int32)[:, None]
    degrees = network.degrees()
    for _ in range(tau - 1):
        choices = degrees[paths[:, -1]]
        if choices.sum() > 4 * most:
            return None
        paths, onward = np.repeat(paths, choices, axis=0), network.arcs_from(paths[:, -1])[1].astype(np.int32)
        paths = np.column_stack([paths, onward])[(paths != onward[:, None]).all(axis=1)]
    paths = paths[paths[:, 0] < paths[:, -1]]
    return paths if len(paths) <= most else None


def walk_chances(network: Network, paths: Array) -> Array:
    """In proportion to the chance that a random walk from a uniform node takes each path, from either end."""
    degrees = network.degrees()[paths]
    inner = -np.log(degrees[:, 1:-1]).sum(axis=1)
    return np.exp(inner - inner.max()) * (1 / degrees[:, 0] + 1 / degrees[:, -1])


@kernel
def _fill_listed(
    key: Array,
    first_step: int,
    members: Extent,
    paths: Array,
    places: Array,
    most_tries: int,
    table: Array,
    listed: Array,
) -> int:
    tau = len(members)
    for s in range(len(paths) // tau):
        chosen = from_alias(draw(stream(key, first_step + s))[1], table)
        for j in range(tau):
            paths[at(s * tau + j)] = listed[at(chosen), at(j)]
    return len(paths) // tau


def write_paths(file: TextIO, listed: PathList, names: Sequence[Hashable]) -> None:
    writer = csv_writer(file)
    cells = np.array([as_cell(name) for name in names], object)
    writer.writerow([*(f"node{k + 1}" for k in range(listed.paths.shape[1])), "probability"])
    writer.writerows(zip(*cells[listed.paths.T], listed.chances.tolist(), strict=True))


def read_paths(path: InputFile, network: Network, encoding: str | None = None) -> PathList:
    """The paths of a table `node1,node2,…,probability`."""
    table = read_table(path, ["node1", "node2", "probability"], encoding)
    paths = table.positions(table.numbered("node"), network.names)
    chances = table.numbers(["probability"])[:, 0]

    def refuse(faulty: Any, message: str) -> None:
        if faulty.any():
            row = int(faulty.argmax())
            route = "–".join(str(network.names[node]) for node in paths[row])
            raise fault_at(path, table.lines[row], f"the path {route} {message}")

    refuse(chances < 0, "has a negative probability. Give one of 0 or more.")
    refuse((np.diff(np.sort(paths, axis=1), axis=1) == 0).any(axis=1), "repeats a node. Give distinct nodes.")
    refuse(~network.joins(paths[:, :-1], paths[:, 1:]).all(axis=1), "leaves the graph's edges. Correct or remove it.")
    refuse(_repeats(paths), "already has a row, one way or the other. Keep one.")
    listed = PathList(paths, chances).in_order()
    if apart := listed.apart(network.nodes):
        first, second = (network.names[node] for node in apart)
        raise InputError(
            f"{path}: no chain of its paths links node {first} with node {second}, so their prices would never meet. "
            "Give more paths a probability above 0."
        )
    return listed
