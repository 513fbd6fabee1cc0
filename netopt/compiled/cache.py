"""The cache of compiled kernels on disk.

Numba's own cache misses a change in a function that a kernel calls from another file, and processes that compile at
once can corrupt it. Here each compiled form of a kernel is one file, named by the digest of all that went into it, and
written in one step. A lock lets one rank compile while the others sleep, and they then load its work.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba

from netopt.compiled.digests import kernel_digest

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

_DAY = 24 * 3600  # seconds
#: Code that no run has used for this long is deleted when the next kernel is saved.
_KEPT_SECONDS = 30 * _DAY
_CHECKSUM_BYTES = 32


@functools.cache
def folder() -> Path | None:
    """Return the cache's folder, or None if nothing is writable and every run compiles anew."""
    for root in _roots():
        with contextlib.suppress(OSError):
            (root / "kernels").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / "kernels").close()
            return root / "kernels"
    return None


def preferred_root() -> Path | None:
    """Return the first place that is tried for the cache."""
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


class KernelCache:
    """Loads and saves the compiled forms of one function.

    It takes the place of the cache object of `compiled`, which is Numba's dispatcher or C callback for `function`.
    That object is private to Numba. A version that stopped calling it would compile in every run.
    """

    def __init__(self, function: Callable[..., Any], compiled: Any) -> None:
        self._function = function
        self._locks = contextlib.ExitStack()
        self._missing: Path | None = None  # the file for the code that Numba is compiling
        self.cache_path = folder()
        if self.cache_path is not None:
            compiled._cache = self

    def build(self, load_or_compile: Callable[[], T]) -> T:
        """Call Numba's `load_or_compile`, and then release the lock if it was taken."""
        with self._locks:
            return load_or_compile()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored code. If there is none, return None with the lock held, and Numba compiles."""
        assert self.cache_path is not None
        argument_types = getattr(signature, "args", signature)
        digest = kernel_digest(self._function, argument_types, (str(signature), context.codegen().magic_tuple()))
        path = self.cache_path / f"{self._function.__name__}-{digest}.code"
        if (code := _load(path, context)) is not None:
            return code
        for listener in listeners:
            listener()
        self._lock(path.with_suffix(".lock"))
        self._missing = path
        return _load(path, context)  # another process may have compiled it meanwhile

    def save_overload(self, signature: Any, code: Any) -> None:
        """Store the code that Numba has just compiled. If that fails, the next run compiles it again."""
        with contextlib.suppress(OSError, AttributeError):
            if self._missing and not code.library.has_dynamic_globals:  # those are addresses in this process
                _save(self._missing, numba.core.serialize.dumps(code._reduce()))
                _prune(self._missing.parent)

    def flush(self) -> None:
        """Do nothing. Numba calls this to drop stale code, which here has another name."""

    def _lock(self, path: Path) -> None:
        """Wait for the lock, which `build` releases. It only saves time, so a file system may do without."""
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)  # the user may have cleared the cache meanwhile
            if fcntl is not None:
                fcntl.lockf(self._locks.enter_context(path.open("a")), fcntl.LOCK_EX)


def _checksum(path: Path, pickled: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + pickled).digest()


def _save(path: Path, pickled: bytes) -> None:
    unfinished = path.with_suffix(f".{os.urandom(8).hex()}")
    unfinished.write_bytes(_checksum(path, pickled) + pickled)
    unfinished.replace(path)


def _load(path: Path, context: Any) -> Any:
    """Return the compiled code in a file, or None if the file is missing or damaged."""
    try:
        content = path.read_bytes()
        pickled = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] != _checksum(path, pickled):
            return None
        _prepare_for_loading(context)
        code = numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(pickled))
    except (OSError, AttributeError, ImportError):
        return None
    with contextlib.suppress(OSError):
        if time.time() - path.stat().st_mtime > _DAY:  # not in every run, since many ranks may share the disk
            os.utime(path)
    return code


def _prepare_for_loading(context: Any) -> None:
    """Start Numba's runtime alone. `refresh` also imports all that Numba can compile, a third of a short run."""
    if hasattr(rtsys, "initialize"):
        rtsys.initialize(context)
    else:
        context.refresh()


def _prune(kernels: Path) -> None:
    """Delete the files that have not been used for long, and the folders `kernels-*` of earlier versions."""
    for path in [*kernels.iterdir(), *kernels.parent.glob("kernels-*")]:
        with contextlib.suppress(OSError):  # another process may be pruning too
            if time.time() - path.stat().st_mtime < _KEPT_SECONDS:
                continue
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
