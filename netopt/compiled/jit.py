"""The decorators for compiled code.

Kernels allocate nothing, so they run without Numba's reference counting, and a view of an array costs
no more than a pointer. None uses `fastmath`: a vector loop and its remainder give the same bits.
"""

import functools
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature
from numba.extending import overload

from netopt.arrays import Array
from netopt.compiled import cache

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
Extent = tuple[int, ...] | Array

_OPTIONS = {"error_model": "numpy", "_nrt": False}
_HELPER = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

#: Marks an index as not negative, which spares Numba's test for wrapping around and lets loops vectorise.
at: Any = np.uint64
#: A plain integer. Numba would otherwise compile a callee anew for each constant and each integer type.
signed: Any = np.int64


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep it on disk."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    cache.keep(dispatcher)
    load_or_compile = dispatcher.compile
    dispatcher.compile = lambda types: _build(function, str(types), lambda: load_or_compile(types))
    return dispatcher


def inline(function: F) -> F:
    """Compile a function into each kernel that calls it."""
    return numba.njit(forceinline=True, **_HELPER)(function)


def routine(function: F) -> F:
    """Compile a function that kernels call, and that is too large to be worth inlining."""
    return numba.njit(**_HELPER)(function)


@functools.cache
def c_function(function: Callable[..., Any], signature: str) -> Any:
    """Compile a function that kernels call by its `.address`, so that they need not know it."""
    compiled = CFunc(function, normalize_signature(signature), {}, _OPTIONS)
    cache.keep(compiled)
    _build(function, signature, compiled.compile)
    return compiled


def _build(function: Callable[..., Any], signature: str, load_or_compile: Callable[[], T]) -> T:
    try:
        with cache.turn_to_compile(f"{function.__module__}.{function.__name__}", signature):
            return load_or_compile()
    except (pickle.UnpicklingError, EOFError):  # a file cut short by a crash or a full disk
        cache.discard(function.__name__)
        return load_or_compile()


def by_class(declaration: F) -> F:
    """Let kernels call `declaration(owner, ...)` and get the method of that name of a NamedTuple, if it has one."""

    def resolve(owner: Any, *arguments: Any) -> Callable[..., Any]:
        if not hasattr(owner.instance_class, declaration.__name__):
            return lambda owner, *arguments: None
        method = inline(getattr(owner.instance_class, declaration.__name__))
        return lambda owner, *arguments: method(owner, *arguments)

    overload(declaration, jit_options={"forceinline": True, **_OPTIONS}, strict=False)(resolve)
    return declaration


def extent(size: int, fixed_up_to: int) -> Extent:
    """Something whose `len` is `size`: known when compiling if it is small, which unrolls loops over it."""
    return (0,) * size if size <= fixed_up_to else np.empty(size, np.uint8)
