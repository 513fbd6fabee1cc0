"""Where compiled kernels are kept, and who may compile when.

Numba's own cache misses a change in a function that a kernel calls from another file, and processes
that compile at once can corrupt it. So the folder is named after the package's source, and
compiling takes a lock: one rank compiles while the others sleep, and they then load its work.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.runtime import rtsys

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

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
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def keep(compiled: Any) -> None:
    """Have Numba store a function in the folder, if there is one. The user's own functions stay where they were."""
    if (path := folder()) is None:
        return
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(path)
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = before
    if stored := getattr(compiled, "_cache", None):
        stored.load_overload = functools.partial(_load_alone, stored.load_overload)


def _load_alone(load: Callable[[Any, Any], Any], signature: Any, context: Any) -> Any:
    """Numba would first import all that it can compile, which is a third of a short run. Compiling still does."""
    rtsys.initialize(context)
    context.refresh = lambda: None
    try:
        return load(signature, context)
    finally:
        del context.refresh


@contextlib.contextmanager
def turn_to_compile(function: str, signature: str) -> Iterator[None]:
    """Hold the lock on a function's files, unless it has been compiled for these types and needs only loading."""
    path = folder()
    done = path and path / f"{hashlib.sha256((function + signature).encode()).hexdigest()[:16]}.done"
    if path is None or done is None or done.exists():
        yield
        return
    for listener in listeners:
        listener()
    with open(path / f"{function}.lock", "a") as lock:
        if fcntl:
            with contextlib.suppress(OSError):  # some cluster file systems have no locks
                fcntl.lockf(lock, fcntl.LOCK_EX)
        yield
        done.touch()


def discard(function_name: str) -> None:
    """Remove what is stored of one kernel."""
    if path := folder():
        for stored in path.glob(f"*/*.{function_name}-*.nb[ic]"):
            stored.unlink(missing_ok=True)
