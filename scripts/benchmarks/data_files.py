"""Measure the reading of large data sets against pandas, NumPy and scikit-learn, in turns within one run.

Each reading has a process of its own, in which its CPU time and the rise of the peak memory are taken after imports.
"""

import hashlib
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import answer_of, print_head, print_row, require, spread
from scipy import sparse
from sklearn import datasets

from netopt.problems.datasets import read_dataset

ROWS = 200_000
COLUMNS = 20
SPARSE_FEATURES = 10_000
DENSITY = 0.002


def ours(path: Path) -> tuple[Any, Any]:
    data = read_dataset(path, None, labelled=False)
    return data.features, data.targets


def ours_with_keys(path: Path) -> tuple[Any, Any]:
    data = read_dataset(path, None, labelled=False, categories="one_hot", missing="drop")
    return data.features, data.targets


def by_pandas(path: Path) -> tuple[Any, Any]:
    numbers = pd.read_csv(path).to_numpy()
    return numbers[:, :-1], numbers[:, -1]


def by_pandas_with_dummies(path: Path) -> tuple[Any, Any]:
    frame = pd.read_csv(path).dropna()
    return pd.get_dummies(frame.drop(columns="y")).to_numpy(float), frame["y"].to_numpy()


def by_numpy(path: Path) -> tuple[Any, Any]:
    numbers = np.loadtxt(path, delimiter=",", skiprows=1)
    return numbers[:, :-1], numbers[:, -1]


def by_scikit_learn(path: Path) -> tuple[Any, Any]:
    return datasets.load_svmlight_file(path)


#: The file, netopt's reader and the other's.
CASES = {
    "CSV of numbers, against `pandas.read_csv`": ("numbers.csv", ours, by_pandas),
    "CSV of numbers, against `numpy.loadtxt`": ("numbers.csv", ours, by_numpy),
    "CSV with categories and empty cells, against pandas": ("mixed.csv", ours_with_keys, by_pandas_with_dummies),
    "LIBSVM, against scikit-learn's `load_svmlight_file`": ("data.svm", ours, by_scikit_learn),
}


def write_files(folder: Path) -> None:
    """The numbers have eight decimals, which every version of pandas converts exactly."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((ROWS, COLUMNS)).round(8)).add_prefix("x")
    targets = rng.standard_normal(ROWS).round(8)
    frame.assign(y=targets).to_csv(folder / "numbers.csv", index=False, float_format="%.8f")
    frame.loc[::100, "x0"] = np.nan
    frame["day"] = rng.choice(["Mon", "Tue", "Wed", "Thu", "Fri"], ROWS)
    frame.assign(y=targets).to_csv(folder / "mixed.csv", index=False, float_format="%.8f")
    features = sparse.random_array((ROWS, SPARSE_FEATURES), density=DENSITY, format="csr", rng=rng)
    datasets.dump_svmlight_file(features, targets, str(folder / "data.svm"))


def megabytes(name: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name)) / 1024


def measure(reader: str, path: str) -> dict[str, Any]:
    """Return the seconds and the MiB that one reading takes, and a digest of the numbers that it gives."""
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = megabytes("VmRSS")
    began = time.process_time()
    features, targets = globals()[reader](Path(path))
    seconds = time.process_time() - began
    peak = megabytes("VmHWM") - before
    matrix = sparse.csr_array(features)
    numbers = np.concatenate([matrix.shape, matrix.indptr, matrix.indices, matrix.data, targets])
    return {"seconds": seconds, "peak": peak, "digest": hashlib.sha256(numbers.tobytes()).hexdigest()}


def data_files(rounds: int) -> None:
    print_head(f"Reading {ROWS:,} rows", "netopt, s", "The other, s", "Ratio of times", "Ratio of peak memory")
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder))
        for case, (name, *readers) in CASES.items():
            path = str(Path(folder, name))
            pairs = [[answer_of("data_files.py", reader.__name__, path) for reader in readers] for _ in range(rounds)]
            require(all(our["digest"] == their["digest"] for our, their in pairs), case)
            times = [(our["seconds"], their["seconds"]) for our, their in pairs]
            print_row(case, times, spread([our["peak"] / their["peak"] for our, their in pairs]))


if __name__ == "__main__":
    print(json.dumps(measure(*map(json.loads, sys.argv[1:]))))
