"""Data sets in tables of text, such as CSV files and workbooks."""

from netopt.inputs import matrices
from netopt.inputs.files import InputFile
from netopt.inputs.heads import Blocks, read_head
from netopt.inputs.settings import plain_name
from netopt.problems.datasets.columns import Origin, from_columns, from_numbers
from netopt.problems.datasets.dataset import Dataset, Reading, choose_columns


def read_data_table(path: InputFile, blocks: Blocks, reading: Reading) -> Dataset:
    """Return the data set in a table that has a row for each target."""
    head = read_head(path, blocks, reading.header)
    features, target = choose_columns(path, head.headings, reading)
    keys = [plain_name(heading) for heading in head.headings if heading]
    numbers = matrices.read_plain_numbers(blocks, head) if len(set(keys)) == len(keys) else None
    if numbers is not None:
        data = from_numbers(Origin(path), numbers, head.headings, features, target)
    else:
        columns, lines = matrices.read_columns(path, blocks, head)
        used = {*features, target}
        unused = [column for k, column in columns.items() if k not in used]
        origin = Origin(path, lines, head.delimiter, matrices.numbers_as_written(head, unused))
        data = from_columns(origin, [columns[k] for k in features], columns[target], reading)
    return data._replace(notes=(*head.notes, *data.notes))
