"""Graphs that NumPy, SciPy or MATLAB saved as an array: a square matrix, or a row or a column for each edge."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, some
from netopt.inputs.cells import EXACT_BELOW
from netopt.inputs.files import InputFile
from netopt.network.graph import EdgeRecords
from netopt.network.readers.adjacency_matrix import fit_of_entries, records_of_matrix
from netopt.network.readers.collect import check_size
from netopt.network.readers.node_names import edge_records, nodes_named_by, records_from_names
from netopt.network.readers.other_formats import refuse_incidence
from netopt.network.readers.plain_text import Fit

_MOST_EDGE_COLUMNS = 3  # two ends and a weight
_WANTED = "Save one square matrix, or one array with a row for each edge: its two ends, and perhaps a weight."


def read(path: InputFile, arrays: Mapping[str, Any], format: str, first_number: int = 0) -> EdgeRecords:
    """Return the graph in the one array that has rows and columns. A matrix's nodes count from `first_number`."""
    tables = {name: array for name, array in arrays.items() if _is_table(array)}
    if len(tables) != 1:
        found = f"the arrays {some(list(tables))}" if tables else "no array of rows and columns"
        raise InputError(f"{path} holds {found}. {_WANTED}")
    [array] = tables.values()
    rows, columns = array.shape
    is_sparse = not isinstance(array, np.ndarray)
    may_be_matrix = rows == columns and array.dtype.kind in "biuf"
    if not is_sparse and format == "auto":
        refuse_incidence(path, array)
    if not is_sparse and format != "adjacency_matrix":
        fit = _fit(array) if may_be_matrix and format != "edge_list" else Fit.NONE
        if fit < Fit.SURE:
            return _edges(path, array, is_likely_matrix=fit > Fit.NONE)
    if not may_be_matrix:
        raise InputError(f"{path} holds {rows:,} × {columns:,} entries of the type {array.dtype}. {_WANTED}")
    check_size(path, 1, rows)
    return records_of_matrix(array, range(first_number, first_number + rows))


def _is_table(array: Any) -> bool:
    return array.ndim == 2 and array.shape[0] > 0 and array.shape[1] > 1


def _fit(array: Array) -> Fit:
    """Return how surely a square array of numbers is a matrix, and no list of edges."""
    if len(array) > _MOST_EDGE_COLUMNS:
        return Fit.SURE
    fit = fit_of_entries(np.nan_to_num(array.astype(np.float64), posinf=0, neginf=0))
    return Fit.SURE if len(array) == 2 and (fit or array.dtype == bool) else fit


def _edges(path: InputFile, array: Array, is_likely_matrix: bool) -> EdgeRecords:
    """Return the graph in an array with a row or a column for each edge."""
    notes = []
    if is_likely_matrix:
        notes.append(f"{path} is read as edges. If it is an adjacency matrix, set graph.format to adjacency_matrix.")
    if len(array) == 2 and array.shape[1] > _MOST_EDGE_COLUMNS:  # a column for each edge, as in PyTorch Geometric
        array = array.T
    elif array.shape in ((2, 2), (2, 3)):
        notes.append(f"{path}: each of its two rows is taken for an edge. If each column is one, transpose it.")
    ends = array[:, :2]
    attributes: dict[str, Any] = {"weight": array[:, 2]} if array.shape[1] == 3 else {}
    is_narrow = array.shape[1] <= _MOST_EDGE_COLUMNS
    if is_narrow and array.dtype.kind == "U" and (ends != "").all():
        records = records_from_names(path, ends[:, 0].tolist(), ends[:, 1].tolist(), attributes)
    elif is_narrow and array.dtype.kind in "iuf" and (abs(ends) < EXACT_BELOW).all() and not (ends % 1).any():
        records = edge_records(nodes_named_by(path, ends, None), attributes)
    else:
        rows, columns = array.shape
        raise InputError(f"{path} holds {rows:,} × {columns:,} entries, which are no edges between nodes. {_WANTED}")
    return replace(records, notes=(*notes, *records.notes))
