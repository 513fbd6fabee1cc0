"""Economic dispatch of a MATPOWER case: generators meet the demand at the least cost, with no line limits or losses."""

import math
import os
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, counted, some
from netopt.inputs.cells import by_name
from netopt.inputs.files import fault_at
from netopt.network.graph import EdgeRecords, Network, from_records
from netopt.problems.allocation import Allocation, PathProblem, Posed
from netopt.problems.curves import Curve, Curves, piecewise_curve, polynomial_curve
from netopt.problems.layout import Layout
from netopt.problems.matpower import MOST_POINTS, read_case

#: Columns of the tables, from 0.
_BUS, _TYPE, _DEMAND = 0, 1, 2
_STATUS, _MOST, _LEAST = 7, 8, 9
_TO_BUS, _BRANCH_STATUS = 1, 10
_MODEL, _COUNT, _NUMBERS = 0, 3, 4
_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_MOST_NUMBERS = {_PIECEWISE: MOST_POINTS, _POLYNOMIAL: 12}  # points, and coefficients
_LARGEST = 1e15


class Dispatch(PathProblem):
    """The economic dispatch of a MATPOWER case. Pass None for the graph, to use its buses and branches.

    The result has the power of each generator in service, named by its row in `mpc.gen` from 1.
    """

    def __init__(self, file: str | os.PathLike[str], *, encoding: str | None = None) -> None:
        self._path = Path(file)
        self._tables = read_case(self._path, encoding)
        self._check_tables()
        buses = self._tables["bus"].rows
        self._buses: list[int] = buses[buses[:, _TYPE] != _ISOLATED, _BUS].astype(np.int64).tolist()
        self._notes: tuple[str, ...] = ()
        if isolated := buses[buses[:, _TYPE] == _ISOLATED, _BUS].astype(np.int64).tolist():
            self._notes = (f"{self._path}: left out the isolated buses (type 4) and all on them: {some(isolated)}.",)

    def _check_tables(self) -> None:
        buses, generators, costs = (self._tables[name].rows for name in ("bus", "gen", "gencost"))
        self._require("bus", (buses[:, _BUS] % 1 == 0) & (abs(buses[:, _BUS]) < _LARGEST), "needs a whole bus number")
        self._require("bus", abs(buses[:, _DEMAND]) < _LARGEST, "needs a finite demand Pd")
        self._require("gen", ~np.isnan(generators[:, _STATUS]), "needs a status")
        firsts = np.unique(buses[:, _BUS], return_index=True)[1]
        self._require("bus", np.isin(np.arange(len(buses)), firsts), "needs a bus number that no earlier row has")
        if len(costs) not in (len(generators), 2 * len(generators)):
            raise fault_at(
                self._path, self._tables["gencost"].lines[0],
                f"gencost has {counted(len(costs), 'row')} for {counted(len(generators), 'generator')}. Give one for "
                "each, in service or not.",
            )  # fmt: skip
        for name, columns in (("gen", [_BUS]), ("branch", [_BUS, _TO_BUS])):
            known = np.isin(self._tables[name].rows[:, columns], buses[:, _BUS]).all(axis=1)
            self._require(name, known, "names a bus that is not in the table of buses, and needs one that is")

    def _require(self, table: str, fine: Any, need: str) -> None:
        if not fine.all():
            row = int(fine.argmin())
            raise fault_at(self._path, self._tables[table].lines[row], f"row {row + 1} of {table} {need}. Mend it.")

    def _network(self, largest_component: bool | None = None) -> Network:
        if len(self._buses) <= 1:
            return Network(self._buses)
        branches = self._tables["branch"].rows
        used = (branches[:, _BRANCH_STATUS] > 0) & np.isin(branches[:, [_BUS, _TO_BUS]], self._buses).all(axis=1)
        pairs = np.unique(np.sort(_positions(branches[used][:, [_BUS, _TO_BUS]], self._buses), axis=1), axis=0)
        records = EdgeRecords(self._buses, pairs[:, 0], pairs[:, 1], np.zeros(len(pairs), bool))
        return from_records(records, f"The grid of {self._path}", largest_component)

    def _pose(self, network: Network) -> Posed:
        left_out = set(map(str, network.left_out()))
        kept = [bus for bus in self._buses if str(bus) not in left_out]
        buses, generators = self._tables["bus"].rows, self._tables["gen"].rows
        serving = np.flatnonzero((generators[:, _STATUS] > 0) & np.isin(generators[:, _BUS], kept))
        if not len(serving):
            raise InputError(f"{self._path} has no generator in service. Give some the status 1.")
        demand = math.fsum(buses[np.isin(buses[:, _BUS], kept), _DEMAND])
        least, most = self._limits(serving, demand)
        curves = Curves(list(map(self._curve, serving.tolist(), least, most)))
        room = math.fsum(most - least)
        load = (demand - math.fsum(least)) / room if room else 0.0  # the same share of each one's range
        start = np.clip(least + (most - least) * load, least, most)
        at_buses = generators[serving, _BUS].astype(np.int64).tolist()
        layout = Layout(("generator", "power"), (serving + 1).tolist(), (len(serving),), labels={"bus": at_buses})
        allocation = Allocation(curves, total=demand, start=start, lower=least, upper=most)
        return Posed(allocation, layout, self._notes, self._hosts(network, at_buses), (curves.segments, curves.terms))

    def _limits(self, serving: Array, demand: float) -> tuple[Array, Array]:
        """An infinite limit becomes a finite one that the other generators' limits keep it from reaching."""
        generators = self._tables["gen"].rows
        fine = np.ones(len(generators), bool)
        least, most = generators[serving, _LEAST], generators[serving, _MOST]
        least, most = np.where(least < -_LARGEST, -np.inf, least), np.where(most > _LARGEST, np.inf, most)
        fine[serving] = (least <= most) & (least < _LARGEST) & (most > -_LARGEST)
        self._require("gen", fine, "needs a Pmin that is at most its Pmax")
        others_without_most = np.isinf(most).sum() - np.isinf(most)
        fine[serving] = np.isfinite(least) | (others_without_most == 0)
        self._require("gen", fine, "needs a finite Pmin, since another generator has no Pmax")
        sizes = np.r_[least, most, demand]
        size = abs(sizes[np.isfinite(sizes)]).sum()
        if not math.fsum(least) - 1e-14 * size <= demand <= math.fsum(most) + 1e-14 * size:
            raise InputError(
                f"{self._path}: the demand is {demand:.10g} MW, but the generators in service have a capacity of "
                f"{most.sum():.10g} MW, and must make at least {least.sum():.10g} MW. Change Pd, or their limits."
            )
        return np.maximum(least, -size - 1), np.minimum(most, size + 1)

    def _curve(self, generator: int, least: float, most: float) -> Curve:
        row, line = self._tables["gencost"].rows[generator], self._tables["gencost"].lines[generator]
        model, count = row[_MODEL], row[_COUNT]
        try:
            if model not in _MOST_NUMBERS:
                raise InputError(f"its cost has the model {model:g}. Use 1 for points, or 2 for a polynomial.")
            if count not in range(_MOST_NUMBERS[model] + 1):
                raise InputError(f"its NCOST is {count:g}. Give a whole number up to {_MOST_NUMBERS[model]:,}.")
            needed = int(count) * (2 if model == _PIECEWISE else 1)
            numbers = row[_NUMBERS : _NUMBERS + needed]
            if (abs(numbers) < _LARGEST).sum() < needed:
                raise InputError(f"its NCOST of {count:g} calls for {needed} finite numbers after it. Give them all.")
            if model == _PIECEWISE:
                return piecewise_curve(numbers[0::2], numbers[1::2], least, most)
            return polynomial_curve(numbers, least, most)
        except InputError as error:
            raise fault_at(self._path, line, f"generator {generator + 1}: {error}") from None

    def _hosts(self, network: Network, at_buses: Sequence[int]) -> Array:
        """Nodes 0 … N−1 stand for the buses or the generators in turn. Other nodes are named by bus number."""
        names: Sequence[Hashable] = network.names
        unnamed = list(names) == list(range(network.nodes)) and 0 not in self._buses
        if unnamed and network.nodes == len(self._buses):
            return _positions(np.array(at_buses), self._buses)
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


def _positions(numbers: Array, buses: Sequence[int]) -> Array:
    order = np.argsort(buses)
    return order[np.searchsorted(buses, numbers, sorter=order)]
