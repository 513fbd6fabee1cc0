"""The grid of a MATPOWER case: its buses, named by number, and its branches in service."""

import numpy as np

from netopt.arrays import Array
from netopt.errors import some
from netopt.inputs.files import InputFile
from netopt.inputs.matpower.case import Case
from netopt.inputs.matpower.mat_files import case_in_mat, holds_case, is_mat, matrices_in
from netopt.inputs.matpower.programs import case_in_text
from netopt.network.graph import EdgeRecords

__all__ = ["MARK", "grid_of", "holds_case", "is_mat", "matrices_in", "positions", "read", "read_mat", "require_buses"]

#: A line that only a case has: the header of its function, or the start of one of its fields.
MARK = (
    r"^[ \t]*+(?:function[ \t]*+\[[ \t]*+baseMVA[ \t]*+,|function[ \t\[]++mpc[ \t\]]*+="
    r"|\w++\.(?:baseMVA[ \t]*+=[ \t]*+[0-9.]++[ \t]*+;|(?:bus|gen|branch)[ \t]*+=[ \t]*+\[))"
)

#: Columns of the tables, from 0.
_BUS_NUMBER = 0
_BUS_TYPE = 1
_BRANCH_ENDS = [0, 1]
_BRANCH_STATUS = 10
_BRANCH_ATTRIBUTES = {"r": 2, "x": 3, "b": 4, "rate_a": 5, "rate_b": 6, "rate_c": 7, "ratio": 8, "angle": 9}

_ISOLATED = 4  # the type of an isolated bus
_LARGEST_NUMBER = 1e15  # of a bus


def read(path: InputFile, text: str) -> EdgeRecords:
    """Return the grid of the case in a .m file."""
    return grid_of(case_in_text(path, text))


def read_mat(path: InputFile, data: bytes) -> EdgeRecords:
    """Return the grid of the case in a .mat file."""
    return grid_of(case_in_mat(path, data))


def grid_of(case: Case) -> EdgeRecords:
    """Return the buses that are not isolated, in the file's order, and the branches in service between them."""
    _check_bus_numbers(case)
    require_buses(case, "branch", _BRANCH_ENDS)
    numbers = case.rows("bus")[:, _BUS_NUMBER].astype(np.int64)
    is_isolated = case.rows("bus")[:, _BUS_TYPE] == _ISOLATED
    buses = numbers[~is_isolated]
    notes = []
    if isolated := numbers[is_isolated].tolist():
        notes.append(f"{case.path}: left out the isolated buses (type 4) and all on them: {some(isolated)}.")
    branches = case.rows("branch")
    in_service = branches[:, _BRANCH_STATUS] > 0
    joins_kept_buses = np.isin(branches[:, _BRANCH_ENDS], buses).all(axis=1)
    branches = branches[in_service & joins_kept_buses]
    sources, targets = positions(branches[:, _BRANCH_ENDS], buses).T
    attributes = {name: branches[:, column].tolist() for name, column in _BRANCH_ATTRIBUTES.items()}
    return EdgeRecords(buses.tolist(), sources, targets, np.zeros(len(branches), bool), attributes, notes=tuple(notes))


def require_buses(case: Case, table: str, columns: list[int]) -> None:
    """Refuse a row of a table that has no bus's number in one of these columns."""
    known = np.isin(case.rows(table)[:, columns], case.rows("bus")[:, _BUS_NUMBER]).all(axis=1)
    case.require_rows(table, known, "names a bus that is not in the table of buses, and needs one that is")


def positions(numbers: Array, buses: Array) -> Array:
    """Return the position of each of these bus numbers in `buses`."""
    order = np.argsort(buses)
    return order[np.searchsorted(buses, numbers, sorter=order)]


def _check_bus_numbers(case: Case) -> None:
    numbers = case.rows("bus")[:, _BUS_NUMBER]
    is_whole = (numbers == np.floor(numbers)) & (abs(numbers) < _LARGEST_NUMBER)
    case.require_rows("bus", is_whole, "needs a whole bus number")
    _, firsts = np.unique(numbers, return_index=True)
    case.require_rows("bus", np.isin(np.arange(len(numbers)), firsts), "needs a bus number that no earlier row has")
