import os
import sys
import time

import pytest
from processes import ROOT, finished

SUM = "from netopt.compiled import exact; import numpy; print(exact.rounded(exact.column_sums(numpy.ones((3, 1))))[0])"
COUNT = "from netopt.compiled import cache; cache.listeners.append(lambda: print('compiling'));"


@pytest.mark.launches
@pytest.mark.slow
def test_ranks_share_an_empty_cache_and_a_damaged_one_is_rebuilt(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert finished([sys.executable, "-c", SUM], ranks=4, env=env).stdout.count("3.0") == 4
    assert finished([sys.executable, "-c", COUNT + SUM], env=env).stdout == "3.0\n"
    stored = list(tmp_path.rglob("*.code"))
    assert len(stored) == 2
    for path in stored:
        path.write_bytes(path.read_bytes()[:100])
    assert finished([sys.executable, "-c", SUM], env=env).stdout == "3.0\n"


SOURCES = {
    "constants.py": "import numpy as np\nSCALE = 2\nTABLE = np.array([0, 0])\nHELP = 'a text'\n",
    "helpers.py": """
from typing import NamedTuple
import constants
from netopt.compiled.jit import by_class, inline

@inline
def scaled(x, offset=0):
    'Scale a number.'
    return constants.SCALE * x + offset + constants.TABLE[1]

@by_class
def outer(rule, x): ...

@by_class
def inner(rule, x): ...

class Inner(NamedTuple):
    first: int
    second: int

    def inner(self, x):
        return scaled(x) + self.first

class Outer(NamedTuple):
    part: Inner

    def outer(self, x):
        return inner(self.part, x)

    def describe(self):
        return 'no kernel calls this'
""",
    "main.py": f"""
{COUNT}
from helpers import Inner, Outer, outer as applied
from netopt.compiled.jit import kernel

@kernel
def run(rules, x):
    return applied(rules[0], x)

print(run((Outer(Inner(1, 100)),), 10))
""",
}
#: The file, its old and new text, and what the program then prints. Each edit stays for the next.
EDITS = [
    ("main.py", "", "", "compiling 21"),
    ("constants.py", "a text", "another text", "21"),
    ("helpers.py", "'Scale a number.'", "'Multiply it.'\n\n    # on other lines", "21"),
    ("helpers.py", "no kernel calls this", "nor this", "21"),
    ("constants.py", "SCALE = 2", "SCALE = 3", "compiling 31"),
    ("constants.py", "SCALE = 3", "SCALE = 2", "21"),
    ("constants.py", "[0, 0]", "[0, 5]", "compiling 26"),
    ("helpers.py", "offset=0", "offset=1", "compiling 27"),
    ("helpers.py", "by_class, inline", "by_class, routine as inline", "compiling 27"),
    ("helpers.py", "+ self.first", "- self.first", "compiling 25"),
    ("helpers.py", "first: int\n    second", "second: int\n    first", "compiling -74"),
]


def test_a_kernel_is_compiled_anew_just_when_something_that_it_uses_has_changed(write, tmp_path):
    files = {name: write(name, text) for name, text in SOURCES.items()}
    for name, old, new, printed in EDITS:
        assert old in files[name].read_text()
        files[name].write_text(files[name].read_text().replace(old, new))
        assert words_of(files["main.py"], tmp_path / "cache", PYTHONDONTWRITEBYTECODE="1") == printed.split(), new


@pytest.mark.parametrize("config", ["paper_tau4", "lossy_rcd", "svm_mc_dca", "directed_push"])
def test_a_second_run_compiles_nothing(write, tmp_path, config):
    path = ROOT / "configs" / f"{config}.yaml"
    script = write("run.py", f"{COUNT} import netopt; netopt.run({str(path)!r}, {{'stop.epochs': 2}}); print('done')")
    assert finished([sys.executable, script], env={"PYTHONHASHSEED": "1"}).returncode == 0
    assert finished([sys.executable, script], env={"PYTHONHASHSEED": "2"}).stdout == "done\n"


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
REPORTING_LOCKS = """
import subprocess, sys
import numpy as np
from netopt.compiled import cache
from netopt.compiled.jit import kernel

def save(path, pickled, save=cache._save):
    attempt = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    other = subprocess.run([sys.executable, "-c", attempt, path.with_suffix(".lock")], capture_output=True)
    print("locked" if b"BlockingIOError" in other.stderr else "unlocked")
    save(path, pickled)

cache._save = save

@kernel
def next_up(values):
    return values[0] + 1

for kind in sys.argv[1:]:
    print(next_up(np.array([41], kind)))
"""


def words_of(script, cache, *arguments, **env):
    """Run a script with this folder as its cache, and return the words that it prints."""
    done = finished([sys.executable, script, *arguments], env={"NUMBA_CACHE_DIR": str(cache), **env})
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_every_save_holds_the_lock_whatever_made_the_stored_code_unfit(write, tmp_path):
    script = write("one/locks.py", REPORTING_LOCKS)
    cache = tmp_path / "cache"
    compiled = ["locked", "42"]
    assert words_of(script, cache, "i8") == compiled
    assert words_of(script, cache, "i8", NUMBA_CPU_NAME="generic") == compiled
    assert words_of(write("another/locks.py", REPORTING_LOCKS), cache, "i8") == ["42"]
    for damage in (lambda code: b"", lambda code: code[:-1], lambda code: code[:999] + b"?!" + code[1001:]):
        for path in cache.rglob("*.code"):
            path.write_bytes(damage(path.read_bytes()))
        assert words_of(script, cache, "i8") == compiled
    assert words_of(script, cache, "i8") == ["42"]


def test_a_file_that_holds_the_code_for_other_types_is_not_believed(write, tmp_path):
    script = write("locks.py", REPORTING_LOCKS)
    words_of(script, tmp_path, "i8", "f8")
    one, other = tmp_path.rglob("*.code")
    one.write_bytes(other.read_bytes())
    assert sorted(words_of(script, tmp_path, "i8", "f8")) == ["42", "42.0", "locked"]


def test_code_that_no_run_has_used_for_a_month_is_deleted(write, tmp_path):
    script = write("locks.py", REPORTING_LOCKS)
    words_of(script, tmp_path, "i8", "f8")
    earlier_version = write("netopt/kernels-0123/function.nbi", "").parent
    for path in (tmp_path / "netopt").rglob("*"):
        os.utime(path, (time.time() - 31 * 24 * 3600,) * 2)
    assert words_of(script, tmp_path, "i8", "i4") == ["42", "locked", "42"]
    assert not earlier_version.exists()
    assert words_of(script, tmp_path, "i8", "f8") == ["42", "locked", "42.0"]


USING_INTERNALS = """
import sys
import llvmlite.ir.values, numba, numba.core.cpu, numba.core.runtime
import numpy as np

numba.njit(lambda: 0)()  # Numba imports what it needs itself
{removal}
from netopt.compiled.jit import c_function, kernel
from netopt.compiled.native import in_registers, prefer_wide_vectors

@kernel
def sum_of_squares(values, spare):
    prefer_wide_vectors()
    scratch = in_registers(spare, len(values))
    total = 0.0
    for k in range(len(values)):
        scratch[k] = values[k] ** 2
        total += scratch[k]
    return total

def doubled(number):
    return 2 * number

spare = np.zeros(10)
references = sys.getrefcount(spare)
print(sum_of_squares(np.arange(4.0), spare), sum_of_squares(np.arange(10.0), spare))
print(c_function(doubled, "i8(i8)").ctypes(21), sys.getrefcount(spare) - references)
"""
REMOVALS = {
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
    "stored form": """
from numba.core.compiler import CompileResult
del CompileResult._reduce, CompileResult._rebuild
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


@pytest.mark.parametrize("removed", REMOVALS)
def test_kernels_run_without_an_internal_of_numba_or_llvmlite(write, tmp_path, removed):
    script = write("script.py", USING_INTERNALS.format(removal=REMOVALS[removed]))
    for _ in ("compiling", "loading"):
        assert words_of(script, tmp_path / "cache") == ["14.0", "285.0", "42", "0"]
