"""Economic dispatch of a MATPOWER case: generators meet the demand at the least cost, with no line limits or losses."""

import math
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, counted, some
from netopt.inputs.cells import by_name
from netopt.inputs.matpower import read_case
from netopt.inputs.matpower.case import MOST_POINTS
from netopt.mpi.world import World
from netopt.network.graph import EdgeRecords, Network, from_records
from netopt.network.readers.matpower import grid_of, positions, require_buses
from netopt.problems.allocation.curves import Curve, Curves, piecewise_curve, polynomial_curve
from netopt.problems.allocation.metrics import DispatchMetrics
from netopt.problems.allocation.problem import Allocation, AllocationInstance, PathProblem
from netopt.problems.instance import Traits
from netopt.problems.layout import Layout
from netopt.problems.node_costs import LocalProblem

#: Columns of the table `bus`, from 0. In the table `gen` too, the first column is the bus.
_BUS = 0
_DEMAND = 2
#: Columns of the table `gen`.
_STATUS = 7
_PMAX = 8
_PMIN = 9
#: Columns of the table `gencost`.
_MODEL = 0
_NCOST = 3
_NUMBERS = 4  # the first of the points or the coefficients
#: The models of a cost.
_PIECEWISE = 1
_POLYNOMIAL = 2

_MOST_NCOST = {_PIECEWISE: MOST_POINTS, _POLYNOMIAL: 12}  # points, and coefficients
_LARGEST = 1e15  # a larger number counts as infinite
_ROUNDING = 1e-14  # the share of all powers by which the demand may lie outside the generators' limits


@dataclass(frozen=True, kw_only=True)
class DispatchInstance(AllocationInstance):
    """A dispatch on one graph: an allocation whose members are the generators."""

    hosts: Array  # the node of each generator
    curves: tuple[int, int]  # the numbers of segments and of terms in a cost

    def traits(self) -> Traits:
        return Traits(hosts=self.hosts, curves=self.curves)

    def member_names(self, network: Network) -> Sequence[Hashable]:
        return self.layout.names

    def metrics(self, world: World, problem: LocalProblem) -> DispatchMetrics:
        return DispatchMetrics(world, problem)


class Dispatch(PathProblem):
    r"""The economic dispatch of a MATPOWER case: its generators meet the demand at the least cost.

    It minimises Σ f_g(p_g) subject to Σ p_g = demand and Pmin_g ≤ p_g ≤ Pmax_g, with no line limits or losses. The
    costs are convex polynomials, or convex and piecewise linear. Pass None for the graph, to use the case's buses and
    branches. The result has the power of each generator in service, named by its row in `mpc.gen` from 1.

    Parameters
    ----------
    file : str or path
        A MATPOWER case, as `.m` or `.mat`, with the tables `bus`, `gen`, `branch` and `gencost`.
    encoding : str, optional
        The encoding of a `.m` file. By default it is detected.

    Raises
    ------
    InputError
        If the file cannot be read as a case, or lacks the generators or their costs. The limits, and the convexity of
        the costs, are checked when the problem is solved.

    Examples
    --------
    Two generators of 10 MW meet a demand of 15 MW. The one that costs 2 a MW runs in full, and the one that costs 5
    makes the rest.

    >>> from pathlib import Path
    >>> import netopt
    >>> lines = [
    ...     "mpc.bus = [1 1 15 0 0 0 1 1 0 135 1 1.05 0.95; 2 1 0 0 0 0 1 1 0 135 1 1.05 0.95];",
    ...     "mpc.gen = [1 0 0 99 -99 1 100 1 10 0; 2 0 0 99 -99 1 100 1 10 0];",
    ...     "mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1 -30 30];",
    ...     "mpc.gencost = [2 0 0 2 2 0; 2 0 0 2 5 0];",
    ... ]
    >>> _ = Path("case.m").write_text("\n".join(lines))
    >>> result = netopt.solve(None, netopt.Dispatch("case.m"))
    >>> result.x.round(6).tolist(), round(result.objective, 6)
    ([10.0, 5.0], 45.0)
    """

    def __init__(self, file: str | os.PathLike[str], *, encoding: str | None = None) -> None:
        self._path = Path(file)
        self._case = read_case(self._path, encoding)
        self._case.require_table("gen", "Dispatch needs generators.")
        self._case.require_table("gencost", "Dispatch needs the generators' costs.")
        grid = grid_of(self._case)
        self._buses: list[Any] = list(grid.names)
        self._branches = np.column_stack([grid.sources, grid.targets])
        self._notes = grid.notes
        self._check_tables()

    def _check_tables(self) -> None:
        """Refuse a case that lacks a demand, a status, a cost or a generator's bus."""
        case = self._case
        generators = case.rows("gen")
        costs = case.rows("gencost")
        case.require_rows("bus", abs(case.rows("bus")[:, _DEMAND]) < _LARGEST, "needs a finite demand Pd")
        case.require_rows("gen", ~np.isnan(generators[:, _STATUS]), "needs a status")
        if len(costs) not in (len(generators), 2 * len(generators)):
            counts = f"{counted(len(costs), 'row')} for {counted(len(generators), 'generator')}"
            raise case.fault("gencost", 0, f"gencost has {counts}. Give one for each, in service or not.")
        require_buses(case, "gen", [_BUS])

    def _network(self, largest_component: bool | None = None) -> Network:
        """Return the graph of the case's buses and branches."""
        if len(self._buses) <= 1:
            return Network(self._buses)
        pairs = np.unique(np.sort(self._branches, axis=1), axis=0)  # parallel branches are usual, and need no note
        records = EdgeRecords(self._buses, pairs[:, 0], pairs[:, 1], np.zeros(len(pairs), bool))
        return from_records(records, f"The grid of {self._path}", largest_component)

    def _instance(self, network: Network) -> DispatchInstance:
        left_out = set(map(str, network.left_out()))
        kept = [bus for bus in self._buses if str(bus) not in left_out]
        buses = self._case.rows("bus")
        generators = self._case.rows("gen")
        in_service = np.flatnonzero((generators[:, _STATUS] > 0) & np.isin(generators[:, _BUS], kept))
        if not len(in_service):
            raise InputError(f"{self._path} has no generator in service. Give some the status 1.")
        demand = math.fsum(buses[np.isin(buses[:, _BUS], kept), _DEMAND])
        least, most = self._limits(in_service, demand)
        curves = Curves(list(map(self._curve, in_service.tolist(), least, most)))
        start = _equal_loading(least, most, demand)
        at_buses = generators[in_service, _BUS].astype(np.int64).tolist()
        layout = Layout(("generator", "power"), (in_service + 1).tolist(), (len(in_service),), labels={"bus": at_buses})
        allocation = Allocation(curves, total=demand, start=start, lower=least, upper=most)
        hosts = self._hosts(network, at_buses)
        return DispatchInstance(allocation, layout, self._notes, hosts=hosts, curves=(curves.segments, curves.terms))

    def _limits(self, in_service: Array, demand: float) -> tuple[Array, Array]:
        """Return the least and the most power of the generators in service. Refuse limits that cannot meet the demand.

        An infinite limit becomes a finite one that the other generators' limits keep it from reaching.
        """
        generators = self._case.rows("gen")
        valid = np.ones(len(generators), bool)
        least = generators[in_service, _PMIN]
        most = generators[in_service, _PMAX]
        least = np.where(least < -_LARGEST, -np.inf, least)
        most = np.where(most > _LARGEST, np.inf, most)
        valid[in_service] = (least <= most) & (least < _LARGEST) & (most > -_LARGEST)
        self._case.require_rows("gen", valid, "needs a Pmin that is at most its Pmax")
        others_without_most = np.isinf(most).sum() - np.isinf(most)
        valid[in_service] = np.isfinite(least) | (others_without_most == 0)
        self._case.require_rows("gen", valid, "needs a finite Pmin, since another generator has no Pmax")
        sizes = np.r_[least, most, demand]
        size = abs(sizes[np.isfinite(sizes)]).sum()
        slack = _ROUNDING * size
        if not math.fsum(least) - slack <= demand <= math.fsum(most) + slack:
            raise InputError(
                f"{self._path}: the demand is {demand:.10g} MW, but the generators in service have a capacity of "
                f"{most.sum():.10g} MW, and must make at least {least.sum():.10g} MW. Change Pd, or their limits."
            )
        return np.maximum(least, -size - 1), np.minimum(most, size + 1)

    def _curve(self, generator: int, least: float, most: float) -> Curve:
        """Return a generator's cost between its limits, or refuse its row of `gencost` by its line."""
        try:
            return _curve_of(self._case.rows("gencost")[generator], least, most)
        except InputError as error:
            raise self._case.fault("gencost", generator, f"generator {generator + 1}: {error}") from None

    def _hosts(self, network: Network, at_buses: Sequence[int]) -> Array:
        """Return the node of each generator, or refuse a graph that does not fit the case.

        Nodes 0 … N−1 stand for the buses or the generators in turn. Other nodes are named by bus number.
        """
        names: Sequence[Hashable] = network.names
        unnamed = list(names) == list(range(network.nodes)) and 0 not in self._buses
        if unnamed and network.nodes == len(self._buses):
            return positions(np.array(at_buses), np.array(self._buses))
        if unnamed and network.nodes == len(at_buses):
            return np.arange(network.nodes)
        position = by_name(names)
        missing = [bus for bus in dict.fromkeys(at_buses) if str(bus) not in position]
        if unnamed or missing:
            cause = f"has {network.nodes:,} nodes" if unnamed else f"has no node for the buses {some(missing)}"
            raise InputError(
                f"The graph {cause}. For {self._path}, leave the graph out, name its nodes by bus number, or generate "
                f"one with a node for each bus ({len(self._buses):,}) or generator in service ({len(at_buses):,})."
            )
        return np.array([position[str(bus)] for bus in at_buses])


def _curve_of(row: Array, least: float, most: float) -> Curve:
    """Return the cost that a row of `gencost` describes, between these limits."""
    model = row[_MODEL]
    count = row[_NCOST]
    if model not in _MOST_NCOST:
        raise InputError(f"its cost has the model {model:g}. Use 1 for points, or 2 for a polynomial.")
    if count not in range(_MOST_NCOST[model] + 1):
        raise InputError(f"its NCOST is {count:g}. Give a whole number up to {_MOST_NCOST[model]:,}.")
    needed = 2 * int(count) if model == _PIECEWISE else int(count)
    numbers = row[_NUMBERS : _NUMBERS + needed]
    if (abs(numbers) < _LARGEST).sum() < needed:
        raise InputError(f"its NCOST of {count:g} calls for {needed} finite numbers after it. Give them all.")
    if model == _PIECEWISE:
        return piecewise_curve(numbers[0::2], numbers[1::2], least, most)
    return polynomial_curve(numbers, least, most)


def _equal_loading(least: Array, most: Array, demand: float) -> Array:
    """Return powers that meet the demand, with each generator at the same share of its range."""
    total_range = math.fsum(most - least)
    share = (demand - math.fsum(least)) / total_range if total_range else 0.0
    return np.clip(least + (most - least) * share, least, most)
