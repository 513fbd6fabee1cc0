"""Where compiled kernels are kept, and who may compile when.

Numba's own cache misses a change in a function that a kernel calls from another file, and processes
that compile at once can corrupt it. So the folder is named after the package's source, and
compiling takes a lock: one rank compiles while the others sleep, and they then load its work.

Numba's own index says whether a kernel has to be compiled, so the lock is skipped only for code that
was stored for this source file, Python version, processor and argument types, and that still loads.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np

try:
    from numba.core.runtime import rtsys
except ImportError:  # not a public name of Numba
    rtsys = None

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

T = TypeVar("T")

#: Called before each kernel that has to be compiled.
listeners: list[Callable[[], None]] = []


@functools.cache
def folder() -> Path | None:
    """The cache's folder, or None where nothing is writable and every run compiles anew."""
    name = f"kernels-{source_digest(Path(__file__).parents[1])}"
    for root in _roots():
        with contextlib.suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return root / name
    return None


def preferred_root() -> Path | None:
    return next(_roots(), None)


def _roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "netopt"
    with contextlib.suppress(RuntimeError):  # no home directory
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "netopt"
    with contextlib.suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"netopt-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # the cache holds code
            yield private


def source_digest(package: Path) -> str:
    """Of every file, as a kernel takes in constants and helpers from files that hold no kernel."""
    compiler = f"{numba.__version__} {llvmlite.__version__} {np.__version__} {numba.config.BOUNDSCHECK}"
    digest = hashlib.sha256(compiler.encode())
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class StoredKernel:
    """The files of one compiled function, and the lock under which they are written.

    `compiled` is Numba's dispatcher or C callback for `function`. Its cache object is private to Numba.
    Where that is not as expected, the lock is taken for loading too, which is slower.
    """

    def __init__(self, function: Callable[..., Any], compiled: Any) -> None:
        self._function = function
        self._folder = folder()
        self._held = contextlib.ExitStack()
        self._locks_when_missing = False
        if self._folder is None:
            return
        _enable_caching(compiled, self._folder)
        with contextlib.suppress(AttributeError):
            _store_keys_with_code(compiled._cache._cache_file)
            self._load = compiled._cache.load_overload
            compiled._cache.load_overload = self._load_or_lock
            self._locks_when_missing = True

    def build(self, load_or_compile: Callable[[], T]) -> T:
        """Call Numba's `load_or_compile`, and hold the lock whenever it compiles and saves."""
        with self._held:
            if self._locks_when_missing:
                return load_or_compile()
            self._lock()
            try:
                return load_or_compile()
            except (pickle.UnpicklingError, EOFError):
                self._discard()
                return load_or_compile()

    def _load_or_lock(self, signature: Any, context: Any) -> Any:
        """Return the stored code. If there is none, return None with the lock held, and Numba compiles."""
        with contextlib.suppress(Exception):  # unpickling a damaged file can raise anything
            if (code := _load_without_compiler(self._load, signature, context)) is not None:
                return code
        for listener in listeners:
            listener()
        self._lock()
        try:
            return self._load(signature, context)  # another process may have compiled it meanwhile
        except Exception:
            self._discard()
            return None

    def _lock(self) -> None:
        """Wait for the lock, which `build` releases."""
        if self._folder is None or fcntl is None:
            return
        path = self._folder / f"{self._function.__module__}.{self._function.__name__}.lock"
        with contextlib.suppress(OSError):  # some cluster file systems have no locks
            self._folder.mkdir(parents=True, exist_ok=True)  # the user may have cleared the cache meanwhile
            fcntl.lockf(self._held.enter_context(path.open("a")), fcntl.LOCK_EX)

    def _discard(self) -> None:
        """Remove the function's files, after a crash or a full disk has damaged one."""
        if self._folder is None:
            return
        module = Path(self._function.__code__.co_filename).stem
        name = self._function.__qualname__.replace("<locals>", "locals")
        for path in self._folder.glob(f"*/{module}.{name}-*.nb[ic]"):
            path.unlink(missing_ok=True)


def _enable_caching(compiled: Any, path: Path) -> None:
    """Have Numba store a function under `path`. The user's own functions stay where they were."""
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(path)
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = before


def _store_keys_with_code(files: Any) -> None:
    """Save each key of Numba's index with its code too, and load only code whose key is the one asked for.

    Numba writes the index first, and reuses the names of files. So after a crash, during a save, or on a file
    system without locks, the index can point to the code for other types or for another processor.
    """
    save = files.save
    load = files.load

    def load_matching(key: Any) -> Any:
        stored_key, code = load(key) or (None, None)
        return code if stored_key == key else None

    files.save = lambda key, code: save(key, (key, code))
    files.load = load_matching


def _load_without_compiler(load: Callable[[Any, Any], Any], signature: Any, context: Any) -> Any:
    """Numba would first import all that it can compile, which is a third of a short run. Compiling still does."""
    if not hasattr(rtsys, "initialize"):
        return load(signature, context)
    rtsys.initialize(context)
    context.refresh = lambda: None
    try:
        return load(signature, context)
    finally:
        del context.refresh
