"""Data sets in tables of text, such as CSV files and workbooks."""

from netopt.inputs import matrices
from netopt.inputs.files import InputFile
from netopt.inputs.heads import TextBlocks, read_head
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
        unused = [column for k, column in columns.items() if k not in used]
        origin = DataOrigin(path, lines, head.delimiter, matrices.numbers_as_written(head, unused))
        data = from_columns(origin, [columns[k] for k in features], columns[target], options)
    return data._replace(notes=(*head.notes, *data.notes))
