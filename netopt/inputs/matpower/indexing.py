"""Reading, setting and deleting a part of a matrix, by MATLAB's subscripts."""

import numpy as np

from netopt.arrays import Array
from netopt.inputs.cells import EXACT_BELOW
from netopt.inputs.matpower.arithmetic import Budget, positions_of_nonzeros, size_of
from netopt.inputs.matpower.statements import StatementError

#: Positions from 1, or a mask, or None for a colon. One subscript alone counts the entries down the columns.
Subscript = Array | None


def part_of(matrix: Array, subscripts: list[Subscript], budget: Budget) -> Array:
    """Return matrix(subscripts), as a copy."""
    if len(subscripts) == 1:
        positions = _positions(subscripts[0], matrix.size, budget)
        if subscripts[0] is not None and matrix.size != 1 and 1 in matrix.shape and 1 in positions.shape:
            positions = positions.reshape((1, -1) if len(matrix) == 1 else (-1, 1))  # a part of a row is a row
        return matrix[_rows_and_columns(matrix, positions)]
    rows, columns = _positions_on_both_axes(matrix, subscripts, budget)
    _require_within(rows, len(matrix), "row")
    _require_within(columns, matrix.shape[1], "column")
    budget.spend(len(rows), len(columns))
    return matrix[np.ix_(rows, columns)]


def with_part(matrix: Array, subscripts: list[Subscript], value: Array, budget: Budget) -> Array:
    """Return the matrix after matrix(subscripts) = value. It is changed in place, unless it must grow."""
    if matrix.shape == (0, 0):
        raise StatementError("a part of an empty matrix is set")
    if matrix.dtype == bool and value.dtype != bool:
        raise StatementError("a number is put into a mask, which holds true and false")
    if len(subscripts) == 1:
        positions = _positions(subscripts[0], matrix.size, budget).ravel("F")
        if value.size not in (1, len(positions)):
            raise StatementError(f"a value of the size {size_of(value)} is put into {len(positions):,} entries")
        matrix[_rows_and_columns(matrix, positions)] = value.ravel("F")
        return matrix
    rows, columns = _positions_on_both_axes(matrix, subscripts, budget)
    shape = len(rows), len(columns)
    if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in shape if n != 1]:
        raise StatementError(f"a value of the size {size_of(value)} is put into {shape[0]} × {shape[1]} entries")
    budget.spend(*shape)
    matrix = _grown(matrix, int(rows.max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1, budget)
    matrix[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
    return matrix


def without_part(matrix: Array, subscripts: list[Subscript], budget: Budget) -> Array:
    """Return the matrix after matrix(subscripts) = []."""
    if len(subscripts) != 2 or all(subscript is not None for subscript in subscripts):
        raise StatementError("only whole rows or columns are deleted, as in (2, :) = []")
    axis = 0 if subscripts[1] is None else 1
    positions = _positions(subscripts[axis], matrix.shape[axis], budget).ravel()
    _require_within(positions, matrix.shape[axis], "row" if axis == 0 else "column")
    budget.spend(*matrix.shape)
    return np.delete(matrix, positions, axis)


def _positions(subscript: Subscript, length: int, budget: Budget) -> Array:
    """Return the positions that a subscript chooses, from 0 and in a 2-D array."""
    if subscript is None:
        budget.spend(length)
        return np.arange(length)[:, None]
    if subscript.dtype == bool:
        return positions_of_nonzeros(subscript)
    fine = (subscript >= 1) & (subscript <= EXACT_BELOW) & (subscript == np.floor(subscript))
    if not fine.all():
        raise StatementError(f"{subscript[~fine][0]:g} is no position in a matrix")
    return subscript.astype(np.int64) - 1


def _positions_on_both_axes(matrix: Array, subscripts: list[Subscript], budget: Budget) -> list[Array]:
    if len(subscripts) != 2:
        raise StatementError(f"a matrix takes one subscript or two, and has {len(subscripts)} here")
    return [_positions(subscripts[axis], matrix.shape[axis], budget).ravel("F") for axis in (0, 1)]


def _rows_and_columns(matrix: Array, positions: Array) -> tuple[Array, Array]:
    """Return the row and the column of each position, where positions count down the columns."""
    _require_within(positions, matrix.size, "entry")
    columns, rows = np.divmod(positions, max(len(matrix), 1))
    return rows, columns


def _require_within(positions: Array, length: int, noun: str) -> None:
    if positions.max(initial=-1) >= length:
        raise StatementError(f"there is no {noun} {positions.max() + 1:,}, since the matrix has {length:,}")


def _grown(matrix: Array, rows: int, columns: int, budget: Budget) -> Array:
    """Return the matrix with at least these rows and columns. New ones are zero."""
    shape = max(rows, len(matrix)), max(columns, matrix.shape[1])
    if shape == matrix.shape:
        return matrix
    budget.spend(*shape)
    return np.pad(matrix, [(0, new - old) for new, old in zip(shape, matrix.shape, strict=True)])
