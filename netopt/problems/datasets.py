"""Data for learning: LIBSVM and CSV files, and generated data."""

import itertools
import re
from array import array
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, choose_from, quoted
from netopt.inputs import matrices
from netopt.inputs.cells import is_number
from netopt.inputs.files import InputFile, fault_at
from netopt.inputs.matrices import read_lines
from netopt.inputs.memory import require_memory
from netopt.inputs.settings import SettingError, plain_name

_LIBSVM_ROW = re.compile(r"\s*\S+(\s+(qid|[0-9]+):[-+.0-9][^\s,;:]*)+\s*(#.*)?")
_WITH_COMMAS = re.compile(r"\s*[-+]?[0-9]+(,[0-9]+)?(\s+[0-9]+:[-+]?[0-9]+(,[0-9]+)?)+\s*")  # LIBSVM, to be refused
_PAIRS = re.compile(r"(?:\s+[0-9]+:[^\s:_]+)*\s*")
_MOST_FEATURES = 10**8
_ENTRY_BYTES, _ROW_BYTES, _FEATURE_BYTES = 18, 12, 12


class Dataset(NamedTuple):
    features: Any  # an array, or a sparse matrix
    targets: Array  # numbers, or text for labels
    names: Sequence[Hashable] | None = None
    notes: tuple[str, ...] = ()


def read_dataset(
    path: InputFile,
    target: str | int | None,
    labelled: bool,
    ignore: Sequence[str | int] = (),
    header: bool | None = None,
) -> Dataset:
    """`labelled` allows targets that are text."""
    rows = (line for line in read_lines(path) if line.strip()[:1] not in ("", "#"))
    if not any(_LIBSVM_ROW.fullmatch(row) or _WITH_COMMAS.fullmatch(row) for row in itertools.islice(rows, 100)):
        head = matrices.read_head(path, header)
        return _read_table(path, head, target, labelled, ignore)._replace(notes=head.notes)
    for key, value in (("target", target), ("ignore", ignore or None), ("header", header)):
        if value is not None:
            raise SettingError(
                f"problem.{key} is for tables, but {path} is a LIBSVM file. Remove it.", f"problem.{key}"
            )
    return _read_libsvm(path)


def _read_table(
    path: InputFile, head: matrices.Head, target: str | int | None, labelled: bool, ignore: Sequence[str | int]
) -> Dataset:
    keys = [plain_name(heading) for heading in head.headings]
    places = {key: k for k, key in enumerate(keys)}

    def position(key: str, name: str | int) -> int:
        if not str(name).strip() or plain_name(str(name)) not in places:
            remedy = choose_from(str(name), list(filter(None, head.headings))[:30])
            raise SettingError(f"{key} has {quoted(name)}, which is no column of {path}. {remedy}", key)
        return places[plain_name(str(name))]

    left_out = {position("problem.ignore", name) for name in ignore}
    kept = [k for k, key in enumerate(keys) if key and k not in left_out]
    chosen = position("problem.target", target) if target is not None else max(kept, default=0)
    kept = [k for k in kept if k != chosen]
    if not kept:
        raise InputError(f"{path} has no column besides the target. Add a feature.")
    names = [head.headings[k] for k in kept]
    if len(set(keys)) == len(keys) and (numbers := matrices.read_plain_numbers(path, head)) is not None:
        features = numbers[:, kept[0] : kept[-1] + 1] if kept[-1] - kept[0] + 1 == len(kept) else numbers[:, kept]
        return Dataset(features, numbers[:, chosen].copy(), names)

    table, columns = matrices.read_cells(path, head), [keys[k] for k in kept]
    for name, column in zip(names, columns, strict=True):
        if not any(map(is_number, table.columns[column])):
            remedy = "Encode it as numbers, or list it in problem.ignore."
            remedy += " If it holds the labels, name it in problem.target." * (labelled and target is None)
            raise fault_at(path, table.lines[0], f"the column {name} holds no numbers. {remedy}")
    if labelled and not any(map(is_number, table.columns[keys[chosen]])):
        return Dataset(table.numbers(columns), np.array(table.names(keys[chosen])), names)
    numbers = table.numbers([*columns, keys[chosen]])
    return Dataset(numbers[:, :-1], numbers[:, -1], names)


def _read_libsvm(path: InputFile) -> Dataset:
    """Line by line, so that the text is never held. The indices start at 1 unless some row has a 0."""
    from scipy.sparse import csr_array

    targets, values, indices, starts, lines = array("d"), array("d"), array("i"), array("q", [0]), array("q")
    for number, line in enumerate(read_lines(path), start=1):
        text = line.partition("#")[0].strip()
        if not text:
            continue
        try:
            label, words = _libsvm_words(text)
            targets.append(float(label))
            indices.extend(map(int, words[::2]))
            values.extend(map(float, words[1::2]))
        except (ValueError, OverflowError):
            message = f"{quoted(text, 60)} is not a LIBSVM row. Write one target, then pairs such as 3:0.5."
            raise fault_at(path, number, message) from None
        starts.append(len(values))
        lines.append(number)

    columns, bounds = np.frombuffer(indices, np.int32), np.frombuffer(starts, np.int64)
    if not len(columns):
        raise InputError(f"{path} has no feature. Write pairs such as 3:0.5 after each target.")
    if (largest := int(columns.max())) > _MOST_FEATURES:
        message = f"the index {largest:,} is above the limit of {_MOST_FEATURES:,}. Number the features from 1."
        raise fault_at(path, lines[_row_of(columns.argmax(), bounds)], message)
    require_memory(_FEATURE_BYTES * largest, f"{path}, with {largest:,} features,", "Number them without gaps.")
    base = min(int(columns.min()), 1)
    columns -= base
    shape = len(targets), largest - base + 1
    if len(values) < 2**31:
        bounds = bounds.astype(np.int32)
    matrix = csr_array((np.frombuffer(values), columns, bounds), shape)
    matrix.sort_indices()
    _check_rows(path, matrix, np.frombuffer(targets), lines)
    return Dataset(matrix, np.frombuffer(targets), range(base, base + shape[1]))


def _libsvm_words(row: str) -> tuple[str, list[str]]:
    """The target, and then each index and value in turn."""
    label, *rest = row.replace("−", "-").split(None, 1)
    pairs = re.sub(r"^ qid:\S+", "", " " + "".join(rest))
    if not _PAIRS.fullmatch(pairs) or "_" in label:  # Python would read 1_0 as ten
        raise ValueError(row)
    return label, pairs.replace(":", " ").split()


def _row_of(entry: Any, starts: Array) -> int:
    return int(np.searchsorted(starts, entry, side="right")) - 1


def _check_rows(path: InputFile, matrix: Any, targets: Array, lines: Sequence[int]) -> None:
    bad_rows = [*np.flatnonzero(~np.isfinite(targets))[:1]]
    bad_rows += [_row_of(entry, matrix.indptr) for entry in np.flatnonzero(~np.isfinite(matrix.data))[:1]]
    if bad_rows:
        raise fault_at(path, lines[min(bad_rows)], "a number is not finite. Correct it, or remove the row.")
    if not matrix.has_canonical_format:
        repeats = np.setdiff1d(np.flatnonzero(np.diff(matrix.indices) == 0) + 1, matrix.indptr)
        raise fault_at(path, lines[_row_of(repeats[0], matrix.indptr)], "a feature occurs twice. Keep one value.")


def generate(rows: int, features: int, density: float, noise: float, labelled: bool, seed: int | None) -> Dataset:
    """Standard normal features and true weights; a target is their product plus noise, or the sign of that."""
    from scipy.sparse import random_array

    require_memory(
        _ENTRY_BYTES * rows * features * density + _ROW_BYTES * rows + _FEATURE_BYTES * features,
        f"Data of {rows:,} rows and {features:,} features",
        "Lower problem.rows, problem.features or problem.density.",
    )
    rng = np.random.default_rng(seed)
    if density == 1:
        matrix: Any = rng.standard_normal((rows, features))
    else:
        matrix = random_array(
            (rows, features), density=density, format="csr", rng=rng, data_sampler=rng.standard_normal
        )
    truth = rng.standard_normal(features)
    products = np.einsum("ij,j", matrix, truth) if density == 1 else matrix @ truth  # BLAS depends on its threads
    targets = products + noise * rng.standard_normal(rows)
    return Dataset(matrix, np.where(targets > 0, 1.0, -1.0) if labelled else targets)
