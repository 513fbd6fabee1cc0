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


#: It prints its answer for each type, and for each save whether another process would have found the lock taken.
WATCHED = """
import subprocess, sys
import numpy as np
from numba.core.caching import IndexDataCacheFile
from netopt.compiled import cache
from netopt.compiled.jit import kernel

def save_index(files, index, save=IndexDataCacheFile._save_index):
    attempt = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    lock = cache.folder() / "__main__.next_up.lock"
    other = subprocess.run([sys.executable, "-c", attempt, lock], capture_output=True)
    print("locked" if b"BlockingIOError" in other.stderr else "unlocked")
    save(files, index)

IndexDataCacheFile._save_index = save_index

@kernel
def next_up(values):
    return values[0] + 1

for kind in sys.argv[1:]:
    print(next_up(np.array([41], kind)))
"""


def words_of(script, cache, *arguments, **env):
    done = finished([sys.executable, script, *arguments], env={"NUMBA_CACHE_DIR": str(cache), **env})
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_every_save_holds_the_lock_whatever_made_the_stored_code_unfit(write, tmp_path):
    script, cache = write("one/watched.py", WATCHED), tmp_path / "cache"
    compiled, loaded = ["locked", "42"], ["42"]
    assert words_of(script, cache, "i8") == compiled
    assert words_of(script, cache, "i8", NUMBA_CPU_NAME="generic") == compiled
    assert words_of(write("another/watched.py", WATCHED), cache, "i8") == compiled
    assert words_of(script, cache, "i8") == loaded
    assert words_of(write("one/watched.py", WATCHED + "# edited"), cache, "i8") == compiled
    for ending, damage in [("nbi", None), ("nbc", b"\x80\x05\x8c\x01\xff."), ("nbi", b"")]:
        for path in cache.rglob(f"*.{ending}"):
            if damage is None:
                path.unlink()
            else:
                path.write_bytes(damage)
        assert words_of(script, cache, "i8") == compiled
    assert words_of(script, cache, "i8") == loaded


def test_an_index_that_points_to_the_code_for_other_types_is_not_believed(write, tmp_path):
    """That is what a race leaves where there are no locks."""
    script, cache = write("watched.py", WATCHED), tmp_path / "cache"
    words_of(script, cache, "i8", "f8")
    for_integers, for_floats = sorted(cache.rglob("*.nbc"))
    for_integers.write_bytes(for_floats.read_bytes())
    assert words_of(script, cache, "i8", "f8") == ["42", "42.0"]


USING_INTERNALS = """
import sys
import llvmlite.ir.values, numba, numba.core.cpu, numba.core.runtime
import numpy as np

numba.njit(lambda: 0)()  # Numba imports what it needs itself
{hiding}
from netopt.compiled.jit import c_function, kernel
from netopt.compiled.native import in_registers, prefer_wide_vectors

@kernel
def sum_of_squares(values, spare):
    prefer_wide_vectors()
    room = in_registers(spare, len(values))
    total = 0.0
    for k in range(len(values)):
        room[k] = values[k] ** 2
        total += room[k]
    return total

def doubled(number):
    return 2 * number

spare = np.zeros(10)
references = sys.getrefcount(spare)
print(sum_of_squares(np.arange(4.0), spare), sum_of_squares(np.arange(10.0), spare))
print(c_function(doubled, "i8(i8)").ctypes(21), sys.getrefcount(spare) - references)
"""
HIDINGS = {
    "runtime": "del numba.core.runtime.rtsys",
    "options": "del numba.core.cpu.CPUTargetOptions",
    "callbacks": """
import builtins
def moved(name, scope=None, *rest, real=builtins.__import__, **named):
    if name == "numba.core.ccallback" and scope["__name__"].startswith("netopt"):
        raise ImportError(name)
    return real(name, scope, *rest, **named)
builtins.__import__ = moved
""",
    "cache files": """
from numba.core.caching import Cache
Cache._cache_file = property(None, lambda cache, files: setattr(cache, "files", files))
Cache._load_overload = lambda *arguments: None
Cache._save_overload = lambda *arguments: None
""",
    "attributes": """
class Wrapped:
    def __init__(self, *arguments, kind=llvmlite.ir.values.FunctionAttributes): vars(self)["set"] = kind(*arguments)
    def __getattr__(self, name): return getattr(self.set, name)
    def __iter__(self): return iter(self.set)
    def __len__(self): return len(self.set)
llvmlite.ir.values.Function.attributes = property(
    lambda function: function.wrapped, lambda function, _: setattr(function, "wrapped", Wrapped())
)
""",
}


@pytest.mark.parametrize("hidden", HIDINGS)
def test_kernels_run_without_an_internal_of_numba_or_llvmlite(write, tmp_path, hidden):
    script = write("script.py", USING_INTERNALS.format(hiding=HIDINGS[hidden]))
    for _ in ("compiling", "loading"):
        assert words_of(script, tmp_path / "cache") == ["14.0", "285.0", "42", "0"]
