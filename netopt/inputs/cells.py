"""What the text in a cell means: numbers in either decimal convention, and names."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from decimal import Decimal

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, quoted

#: Makes the error for a cell, from its place and what is wrong with it.
Fault = Callable[[int, str], InputError]

#: Floats hold every whole number below this.
EXACT_BELOW = 2**53

#: The start of a formula. A spreadsheet may drop spaces and control characters before it looks at the first sign.
_FORMULA = re.compile(r"[\t\r]|[\s\x00-\x1f\ufeff]*[=+\-@]")


def _convention(point: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, and perhaps this mark between thousands."""
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


#: The pattern of a number, for each decimal mark.
_CONVENTIONS = {".": _convention(".", ","), ",": _convention(",", ".")}
_PLAIN = re.compile(r"[0-9.eE+\-]*")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")  # such as 7, but not 007
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[., '’][0-9]{3}){1,5}")  # such as 1,400
_AS_FLOAT = re.compile(r"(?:0|-?[1-9][0-9]{0,17})(?:[.,]0{1,30}|(?:[.,][0-9]{1,30})?[eE]\+[01]?[0-9])")  # 7.0, 7e+00


def _number(cell: str, point: str) -> float | None:
    """Return the finite number that a cell holds if `point` is the decimal mark, or else None."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if not _CONVENTIONS[point].fullmatch(cell):
        return None
    value = float(re.sub(rf"[^0-9eE+\-{point}]", "", cell).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Return whether a cell holds a finite number, with a decimal point or a decimal comma."""
    return _number(cell, ".") is not None or _number(cell, ",") is not None


def numbers(cells: Sequence[str], others: Sequence[str], delimiter: str, fault: Fault) -> Array:
    """Return the cells as floats, or raise the `fault` of one that is no number or is ambiguous.

    Cells that only one decimal convention can read decide for the rest, or else the file's `others` do.
    """
    if delimiter != ";" and _PLAIN.fullmatch("".join(cells)) and "," not in "".join(others):
        try:
            values = np.array(cells, np.float64)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass  # the slow way finds the cell
    readings = {mark: np.array([_number(cell, mark) for cell in cells], np.float64) for mark in _CONVENTIONS}
    mark = _mark_shown(cells, readings, fault) or _mark_implied(cells, readings, others, delimiter, fault)
    return readings[mark]


def _mark_shown(cells: Sequence[str], readings: Mapping[str, Array], fault: Fault) -> str | None:
    """Return the decimal mark that some cell needs, or None if none needs one.

    `readings` has each mark's values, with NaN for those it cannot read.
    """
    needs_point = np.isnan(readings[","])
    needs_comma = np.isnan(readings["."])
    unreadable = needs_point & needs_comma
    if unreadable.any():
        i = int(unreadable.argmax())
        cause = f"is {quoted(cells[i])}, which is not a finite number" if cells[i] else "is empty"
        raise fault(i, f"{cause}. Write a plain number, such as 2.5.")
    if needs_point.any() and needs_comma.any():
        earlier, later = sorted([int(needs_point.argmax()), int(needs_comma.argmax())])
        raise fault(later, f"is {cells[later]}, but {cells[earlier]} has the other decimal mark. Use one throughout.")
    if needs_point.any():
        return "."
    return "," if needs_comma.any() else None


def _mark_implied(
    cells: Sequence[str], readings: Mapping[str, Array], others: Sequence[str], delimiter: str, fault: Fault
) -> str:
    """Return the decimal mark for cells that both conventions read.

    It is the one that the `others` need, or else the delimiter's usual one.
    """
    usual = "," if delimiter == ";" else "."
    unusual = "." if delimiter == ";" else ","
    ambiguous = np.flatnonzero(readings["."] != readings[","]).tolist()
    if not ambiguous:
        return usual
    possible = ([mark for mark in _CONVENTIONS if _number(cell, mark) is not None] for cell in others)
    needed = {marks[0] for marks in possible if len(marks) == 1}
    if len(needed) == 1:
        return needed.pop()
    for i in ambiguous:
        if unusual in cells[i]:
            low, high = sorted(values[i] for values in readings.values())
            raise fault(i, f"is {cells[i]}, which may mean {low:g} or {high:g}. Write {low:.4f} or {high:.0f}.")
    return usual


def by_name(names: Iterable[Hashable]) -> dict[str, int]:
    """Return the place of each name. Names are compared as text, so 7 and "7" are one."""
    return {str(name): place for place, name in enumerate(names)}


def as_cell(name: object) -> str:
    """Return a name as a CSV cell. A leading apostrophe keeps a spreadsheet from running it as a formula."""
    text = str(name)
    return f"'{text}" if _is_formula(text.lstrip("'")) else text


def from_cell(cell: str) -> str:
    """Return the name that `as_cell` was given."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell.lstrip("'")) else cell


def _is_formula(text: str) -> bool:
    return _FORMULA.match(text) is not None and not re.fullmatch(r"-\d+(\.\d+)?", text)


def is_whole(name: str) -> bool:
    """Return whether a name is an integer of up to 18 digits, as Python would write it."""
    return _WHOLE.fullmatch(name) is not None


def whole_numbers(names: Collection[str]) -> dict[str, int]:
    """Return the value of each name that is a whole number.

    Programs write them as 7, 7.0 or 7e+00, and next to those as 1,400 or 1.400.
    """
    found = {name: int(name) for name in names if is_whole(name)}
    others = {name: unicodedata.normalize("NFKC", name) for name in names if name not in found}
    in_thousands = _are_thousands([text for text in others.values() if _GROUPED.fullmatch(text)], found.values())
    for name, text in others.items():
        if in_thousands and _GROUPED.fullmatch(text):
            found[name] = int(re.sub("[^0-9]", "", text))
        elif is_whole(text) or _AS_FLOAT.fullmatch(text):
            value = Decimal(text.replace(",", "."))
            if value == int(value):
                found[name] = int(value)
    return found


def _are_thousands(grouped: Sequence[str], plain: Collection[int]) -> bool:
    """Return whether the `grouped` names are in thousands, judging by them and by the `plain` numbers beside them.

    2.000 and 3.000 are floats, but not next to 1.400, and 1.000 alone follows 999.
    """
    if not plain or max(plain) > 999:
        return False
    return not all(map(_AS_FLOAT.fullmatch, grouped)) or (len(grouped) == 1 and max(plain) == 999)


def spelling_free(name: str) -> str:
    """Return what the spellings of one name share: those of 7, 007 and 7.0, or of an accent typed in two ways."""
    if whole := re.fullmatch(r"\+?(\d+)(?:[.,]0*)?", name):
        return whole[1].lstrip("0") or "0"
    return " ".join(unicodedata.normalize("NFKC", name).split())
