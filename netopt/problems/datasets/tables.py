"""Data sets in tables of text, such as CSV files and workbooks."""

from collections.abc import Sequence

from netopt.inputs import matrices
from netopt.inputs.files import InputFile, fault_at
from netopt.inputs.heads import TextBlocks, read_head
from netopt.inputs.notes import add_note
from netopt.inputs.settings import plain_name
from netopt.problems.datasets.columns import DataOrigin, from_columns, from_numbers
from netopt.problems.datasets.dataset import Dataset, TableOptions, choose_columns


def read_data_table(path: InputFile, blocks: TextBlocks, options: TableOptions) -> Dataset:
    """Return the data set in a table that has a row for each target."""
    head = read_head(path, blocks, options.header)
    features, target = choose_columns(path, head.headings, options)
    keys = [plain_name(heading) for heading in head.headings if heading]
    numbers = matrices.read_plain_numbers(blocks, head) if len(set(keys)) == len(keys) else None
    if numbers is not None:
        data = from_numbers(DataOrigin(path), numbers, head.headings, features, target)
    else:
        columns, lines = matrices.read_columns(path, blocks, head)
        used = {*features, target}
        if head.delimiter == " ":
            _check_short_rows(path, columns[max(columns)], lines, is_used=max(columns) in used)
        unused = [column for k, column in columns.items() if k not in used]
        origin = DataOrigin(path, lines, head.delimiter, matrices.numbers_as_written(head, unused))
        data = from_columns(origin, [columns[k] for k in features], columns[target], options)
    return data._replace(notes=(*head.notes, *data.notes))


def _check_short_rows(path: InputFile, last: matrices.Column, lines: Sequence[int], is_used: bool) -> None:
    """Refuse a short row between spaces, where nothing shows which cell is missing.

    If the last column is not used, it may well hold comments on some rows, so there is only a note.
    """
    if not last.texts or "" not in last.texts:
        return
    line = lines[int((last.values == last.texts.index("")).argmax())]
    fault = fault_at(path, line, "the row is short, and spaces do not show which cell is missing. Write NA for it.")
    if is_used:
        raise fault
    add_note(f"{fault} It is taken to be the last, {last.name}.")
