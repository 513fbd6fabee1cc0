"""Paths as a list: listing all paths of a graph, drawing from a list with any probabilities, and its file."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple, TextIO

import numpy as np

from netopt.arrays import Array
from netopt.compiled.draws import alias_table, draw, from_alias, stream
from netopt.compiled.jit import at, kernel
from netopt.errors import InputError
from netopt.inputs.cells import as_cell
from netopt.inputs.csv_files import csv_writer
from netopt.inputs.files import InputFile, fault_at
from netopt.inputs.tables import read_table
from netopt.network.graph import Network
from netopt.sampling.paths import PathSampler, Request

_MOST_CHOSEN = 30  # choosing this many nodes, from twice as many or more, gives too many sets to be worth counting


class PathList(NamedTuple):
    """A list of paths of equal length, with their probabilities."""

    paths: Array  # a row of nodes for each path
    chances: Array  # each path's probability, up to a common factor

    def sampler(self) -> PathSampler:
        """Return the sampler that draws from the list."""
        tables = (alias_table(self.chances), np.ascontiguousarray(self.paths, np.uint32))
        return PathSampler(self.paths.shape[1], _fill_listed, tables, np.empty(0, np.uint32))

    def merged(self) -> "PathList":
        """Return a list with one path for each set of nodes, which has the chances of all paths through that set."""
        sets = np.sort(self.paths, axis=1)
        order = np.lexsort(sets.T[::-1])
        firsts = np.flatnonzero(np.r_[True, np.diff(sets[order], axis=0).any(axis=1)])
        return PathList(self.paths[order[firsts]], np.add.reduceat(self.chances[order], firsts))

    def in_order(self) -> "PathList":
        """Return the paths that have a chance, in the one order that makes equal lists give equal draws."""
        paths = _from_lower_end(self.paths)
        order = np.lexsort(paths.T[::-1])
        order = order[self.chances[order] > 0]
        return PathList(paths[order], self.chances[order])

    def apart(self, nodes: int) -> tuple[int, int] | None:
        """Return two nodes that no chain of the paths links, or None if all are linked."""
        from scipy.sparse import coo_array, csgraph

        tails = self.paths[:, :-1].ravel()
        heads = self.paths[:, 1:].ravel()
        links = coo_array((np.ones(len(tails), bool), (tails, heads)), shape=(nodes, nodes))
        components, component_of = csgraph.connected_components(links, directed=False)
        if components > 1:
            return 0, int((component_of != component_of[0]).argmax())
        return None


def _from_lower_end(paths: Array) -> Array:
    """Return the paths, each in the direction that begins at its end with the lower number."""
    return np.where(paths[:, :1] < paths[:, -1:], paths, paths[:, ::-1])


def _repeats(paths: Array) -> Array:
    """Return whether each path equals an earlier one, in either direction."""
    firsts = np.unique(_from_lower_end(paths), axis=0, return_index=True)[1]
    return ~np.isin(np.arange(len(paths)), firsts)


def all_paths(network: Network, tau: int, most: int) -> Array | None:
    """Return every simple path of τ nodes in one direction, or on a complete graph every set of τ nodes.

    Return None if there are more than `most`, or if listing them would pass through far more shorter ones.
    """
    if network.complete:
        count = math.comb(network.nodes, tau) if min(tau, network.nodes - tau) < _MOST_CHOSEN else math.inf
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
        onward = network.arcs_from(paths[:, -1])[1].astype(np.int32)
        paths = np.repeat(paths, choices, axis=0)
        is_simple = (paths != onward[:, None]).all(axis=1)
        paths = np.column_stack([paths, onward])[is_simple]
    paths = paths[paths[:, 0] < paths[:, -1]]
    return paths if len(paths) <= most else None


def walk_chances(network: Network, paths: Array) -> Array:
    """Return the chance that a random walk from a uniform node takes each path, from either end, up to a factor."""
    degrees = network.degrees()[paths]
    inner = -np.log(degrees[:, 1:-1]).sum(axis=1)
    return np.exp(inner - inner.max()) * (1 / degrees[:, 0] + 1 / degrees[:, -1])


@kernel
def _fill_listed(request: Request, table: Array, listed: Array) -> int:
    """Draw each path from `listed` by the alias table."""
    paths = request.paths
    tau = len(request.tau_extent)
    for s in range(len(paths) // tau):
        chosen = from_alias(draw(stream(request.key, request.first_step + s))[1], table)
        for j in range(tau):
            paths[at(s * tau + j)] = listed[at(chosen), at(j)]
    return len(paths) // tau


def write_paths(file: TextIO, listed: PathList, names: Sequence[Hashable]) -> None:
    """Write the list as the table that `read_paths` reads."""
    writer = csv_writer(file)
    cells = np.array([as_cell(name) for name in names], object)
    writer.writerow([*(f"node{k + 1}" for k in range(listed.paths.shape[1])), "probability"])
    writer.writerows(zip(*cells[listed.paths.T], listed.chances.tolist(), strict=True))


def read_paths(path: InputFile, network: Network, encoding: str | None = None) -> PathList:
    """Read a table `node1,node2,…,probability`. Refuse it unless its paths follow edges and link all nodes."""
    table = read_table(path, ["node1", "node2", "probability"], encoding)
    paths = table.positions(table.numbered("node"), network.names)
    chances = table.numbers(["probability"])[:, 0]

    def refuse(faulty: Array | np.bool_, message: str) -> None:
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
