"""Excel workbooks. A sheet is read as the CSV file that it would be saved as, so a row's number is its line."""

import io
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

from netopt.errors import InputError, quoted
from netopt.inputs.files import InputFile, check_zip_size
from netopt.inputs.notes import add_note

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"  # how a .xls file begins


def workbook_as_csv(path: InputFile, data: bytes) -> str:
    """Return the first sheet that holds anything. A formula counts as the value that was saved with it."""
    import pandas as pd

    try:
        check_zip_size(path, data)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that openpyxl leaves out
            sheets = pd.read_excel(
                io.BytesIO(data), sheet_name=None, header=None, dtype=object, na_filter=False, engine="openpyxl"
            )
            filled = [name for name, sheet in sheets.items() if not sheet.empty]
            _require_saved_values(path, data, (filled or list(sheets))[0])
    except (InputError, MemoryError):
        raise
    except Exception:  # zipfile and openpyxl raise a dozen kinds
        raise InputError(
            f"{path} is an archive, or a workbook that is damaged or not .xlsx. Save it as CSV or .xlsx, or unpack it."
        ) from None
    if len(filled) > 1:
        add_note(f"{path}: read the sheet {quoted(filled[0])}, the first of {len(filled)}. For another, move it first.")
    if not filled:
        return ""
    return str(sheets[filled[0]].to_csv(header=False, index=False, lineterminator="\n"))


def _require_saved_values(path: InputFile, data: bytes, sheet: str) -> None:
    """Refuse a formula that no spreadsheet has worked out yet. It would read as an empty cell."""
    import openpyxl

    def cells(data_only: bool) -> Iterator[Any]:
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
        return itertools.chain.from_iterable(workbook[sheet].iter_rows())

    formulas = {cell.coordinate for cell in cells(data_only=False) if cell.data_type == "f"}
    if not formulas:
        return
    for cell in cells(data_only=True):
        if cell.value is None and cell.data_type == "n" and getattr(cell, "coordinate", None) in formulas:
            raise InputError(
                f"{path}: the formula in cell {cell.coordinate} was saved without its value. "
                "Open the workbook in a spreadsheet program, and save it again."
            )
