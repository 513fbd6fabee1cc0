"""Linear algebra that all ranks must see with the same bits, so that rank 0 alone does it."""

from collections.abc import Callable
from typing import Any, TypeVar

from netopt.theory.expected_step import one_thread

T = TypeVar("T")


class ComputedOnce:
    """A cache that computes each named result once, on one BLAS thread.

    The engine sets a method up on rank 0 first, and gives the `results` to the other ranks before they do the same.
    """

    def __init__(self) -> None:
        self.results: dict[str, Any] = {}

    def __call__(self, name: str, compute: Callable[..., T], *arguments: Any) -> T:
        """Return the result of this name, which is `compute(*arguments)` unless it is known already."""
        if name not in self.results:
            with one_thread():
                self.results[name] = compute(*arguments)
        return self.results[name]
