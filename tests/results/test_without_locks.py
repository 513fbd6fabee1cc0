"""A folder on a system without `fcntl`, for which the module is hidden."""

import subprocess
import sys

PROGRAM = """
import os, pathlib, sys
sys.modules["fcntl"] = None
from netopt.results.folder import Destination

with Destination(pathlib.Path(sys.argv[1])).claim() as folder:
    still_open = [os.path.realpath(entry) for entry in pathlib.Path("/dev/fd").iterdir()]
    assert str(folder.resolve() / ".lock") not in still_open
    (folder / "trace.csv").touch()
"""


def test_a_folder_is_claimed_and_left_clean_without_fcntl(tmp_path):
    subprocess.run([sys.executable, "-c", PROGRAM, tmp_path], check=True, timeout=60)
    assert [file.name for file in tmp_path.iterdir()] == ["trace.csv"]
