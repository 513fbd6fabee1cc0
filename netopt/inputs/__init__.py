"""What every kind of input shares: validated settings, and the way from a file's bytes to its cells.

- `settings`: the base class of a config's sections. `code` loads a class from the user's Python file.
- `files`, `text`: a file's bytes, unpacked, and then decoded. `memory` refuses what would not fit.
- `tables`: tables with known columns, such as the costs of nodes. `splitting` is its fast way for large ones.
- `heads`, `matrices`: tables whose columns are not known beforehand, such as data sets.
- `cells`: what a cell's text means as a number or a name.
- `workbooks`, `numpy_files`, `matpower`: the files of Excel, NumPy and MATPOWER.
- `notes`: notes for the user on how a file was read.
- `csv_files`: the CSV files that netopt writes itself.
"""
