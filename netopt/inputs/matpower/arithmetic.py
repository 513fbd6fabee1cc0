"""MATLAB's operators and a few of its functions. A value is a 2-D array, of floats or of booleans."""

import math
from collections.abc import Callable

import numpy as np

from netopt.arrays import Array
from netopt.inputs.cells import EXACT_BELOW
from netopt.inputs.matpower.statements import StatementError

CONSTANTS = {"pi": math.pi, "true": True, "false": False}
_ON_NUMBERS: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    ".*": np.multiply,
    "/": np.divide,
    "./": np.divide,
    "^": np.power,
    ".^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
}
_ON_BOOLEANS = {"&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or}
_ON_EACH_NUMBER: dict[str, Callable[[Array], Array]] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "floor": np.floor,
    "ceil": np.ceil,
    "isinf": np.isinf,
    "isnan": np.isnan,
}
FUNCTIONS = {*_ON_EACH_NUMBER, "find", "size", "zeros", "ones"}
_NUMBERS_FOR_ANY_FILE = 10_000_000
_NUMBERS_PER_CHARACTER = 10


class Budget:
    """The limit on the numbers that a file's statements may compute, which bounds both their time and their memory."""

    def __init__(self, characters: int) -> None:
        self._most = _NUMBERS_FOR_ANY_FILE + _NUMBERS_PER_CHARACTER * characters
        self._spent = 0

    def spend(self, *shape: int) -> None:
        """Count an array before it is made. An empty one counts by its other side."""
        numbers = math.prod(max(length, 1) for length in shape)
        if self._spent + numbers > self._most:
            raise StatementError(f"the statements up to here compute more than {self._most:,} numbers")
        self._spent += numbers


def scalar(number: float) -> Array:
    """Return a number as a 1 × 1 array."""
    return np.array([[number]])


def size_of(value: Array) -> str:
    """Write a value's size for a message: '2 × 13'."""
    return " × ".join(map(str, value.shape))


def truth(value: Array) -> Array:
    """Return which entries are not zero."""
    if np.isnan(value).any():
        raise StatementError("NaN is neither true nor false")
    return value.astype(bool)


def unary(operator: str, value: Array, budget: Budget) -> Array:
    """Return the result of a sign or a negation."""
    budget.spend(*value.shape)
    if operator in ("~", "!"):
        return ~truth(value)
    return -value.astype(float) if operator == "-" else value.astype(float)


def binary(operator: str, left: Array, right: Array, budget: Budget) -> Array:
    """Return `left operator right`."""
    if operator == "*" and left.size != 1 and right.size != 1 and left.shape[1] == len(right):
        budget.spend(*left.shape, right.shape[1])
        return np.einsum("ik,kj", left.astype(float), right.astype(float))  # BLAS would round by its threads
    if not _works_by_entry(operator, left, right):
        raise StatementError(f"{operator} is not worked out for the sizes {size_of(left)} and {size_of(right)}")
    budget.spend(*np.broadcast_shapes(left.shape, right.shape))
    if operator in _ON_BOOLEANS:
        return np.asarray(_ON_BOOLEANS[operator](truth(left), truth(right)))
    result = _ON_NUMBERS[operator](left.astype(float), right.astype(float))
    if operator in ("^", ".^"):
        _require_real(operator, result, np.isnan(left) | np.isnan(right))
    return result


def call(function: str, arguments: list[Array], budget: Budget) -> Array:
    """Return the value of one of `FUNCTIONS`."""
    match function, arguments:
        case "find", [value]:
            budget.spend(*value.shape)
            return positions_of_nonzeros(value) + 1.0
        case "size", [value, axis] if _whole_number(axis) in (1, 2):
            return scalar(float(value.shape[_whole_number(axis) - 1]))
        case "zeros" | "ones", [rows, columns]:
            shape = max(_whole_number(rows), 0), max(_whole_number(columns), 0)
            budget.spend(*shape)
            return np.full(shape, float(function == "ones"))
        case _, [value] if function in _ON_EACH_NUMBER:
            budget.spend(*value.shape)
            result = _ON_EACH_NUMBER[function](value.astype(float))
            _require_real(function, result, np.isnan(value))
            return result
    raise StatementError(f"{function} is not worked out for these arguments")


def positions_of_nonzeros(value: Array) -> Array:
    """Return the positions of the entries that are not zero, from 0 and counted down the columns.

    The result is a row for a row, and otherwise a column.
    """
    positions = np.flatnonzero(value.T)
    return positions[None, :] if len(value) == 1 else positions[:, None]


def whole_range(bounds: list[Array], budget: Budget) -> Array:
    """Return the row first:last or first:step:last."""
    if len(bounds) > 3:
        raise StatementError("a range has more than two colons")
    first = _whole_number(bounds[0])
    last = _whole_number(bounds[-1])
    step = _whole_number(bounds[1]) if len(bounds) == 3 else 1
    count = max((last - first) // step + 1, 0) if step else 0
    budget.spend(count)
    return first + step * np.arange(count, dtype=float)[None, :]


def concatenated(parts: list[Array], axis: int, budget: Budget) -> Array:
    """Return the parts below one another (axis 0) or side by side (axis 1). Empty ones are left out."""
    filled = [part for part in parts if part.size]
    if not filled:
        return np.empty((0, 0))
    for part in filled:
        if part.shape[1 - axis] != filled[0].shape[1 - axis]:
            raise StatementError(f"parts of the sizes {size_of(filled[0])} and {size_of(part)} form no matrix")
    budget.spend(sum(part.size for part in filled))
    return np.concatenate(filled, axis, dtype=np.result_type(*{part.dtype for part in parts}))


def _works_by_entry(operator: str, left: Array, right: Array) -> bool:
    """Return whether the operator pairs the entries. Between matrices, / solves a system and ^ is a matrix power."""
    if operator == "*":
        return left.size == 1 or right.size == 1
    if operator == "/":
        return right.size == 1
    if operator in ("^", "&&", "||"):
        return left.size == right.size == 1
    return all(first == second or 1 in (first, second) for first, second in zip(left.shape, right.shape, strict=True))


def _require_real(name: str, result: Array, was_nan: Array) -> None:
    """Refuse a result that is NaN in NumPy, and a complex number in MATLAB."""
    if (np.isnan(result) & ~was_nan).any():
        raise StatementError(f"{name} has no real value here")


def _whole_number(value: Array) -> int:
    if value.size != 1 or not float(value.item()).is_integer() or abs(value.item()) > EXACT_BELOW:
        raise StatementError("a range or a size needs single whole numbers")
    return int(value.item())
