import sys

import pytest
from processes import finished

from netopt.compiled.cache import source_digest

SUM = "from netopt.compiled import exact; import numpy; print(exact.rounded(exact.column_sums(numpy.ones((3, 1))))[0])"
COUNT = "from netopt.compiled import cache; cache.listeners.append(lambda: print('compiling'));"


@pytest.mark.launches
@pytest.mark.slow
def test_ranks_share_an_empty_cache_and_a_damaged_one_is_rebuilt(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert finished([sys.executable, "-c", SUM], ranks=4, env=env).stdout.count("3.0") == 4
    assert finished([sys.executable, "-c", COUNT + SUM], env=env).stdout == "3.0\n"
    stored = list(tmp_path.rglob("*.nbc"))
    assert len(stored) == 2
    for path in stored:
        path.write_bytes(path.read_bytes()[:100])
    assert finished([sys.executable, "-c", SUM], env=env).stdout == "3.0\n"


def test_a_changed_constant_in_a_file_without_kernels_names_another_folder(tmp_path):
    (tmp_path / "part").mkdir()
    digests = []
    for lanes in (8, 4, 8):
        (tmp_path / "part" / "constants.py").write_text(f"LANES = {lanes}\n")
        digests.append(source_digest(tmp_path))
    assert digests[0] == digests[2] != digests[1]


def test_kernels_run_where_no_folder_is_writable(write):
    file = str(write("a file", ""))  # no folder can be made inside it, even by root
    script = f"import tempfile; tempfile.tempdir = {file!r}; {COUNT} {SUM}; print(cache.folder())"
    done = finished([sys.executable, "-c", script], env={"NUMBA_CACHE_DIR": file, "XDG_CACHE_HOME": file})
    assert done.stdout == "3.0\nNone\n", done.stderr


def test_a_cached_kernel_loads_without_the_compiler_and_others_still_compile(tmp_path):
    more = "; import sys; print('numba.np.linalg' in sys.modules); import numba; print(numba.njit(lambda: abs(-2))())"
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (finished([sys.executable, "-c", SUM + more], env=env).stdout.split() for _ in range(2))
    assert (first, second) == (["3.0", "True", "2"], ["3.0", "False", "2"])
