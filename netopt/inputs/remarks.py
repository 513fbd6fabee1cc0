"""Notes on how a file was read, such as the encoding that was assumed, for the run that reads it."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_REMARKS: ContextVar[list[str]] = ContextVar("remarks")


@contextlib.contextmanager
def collecting_remarks() -> Iterator[list[str]]:
    """Give a list to which the remarks on all files that are read within the block are added."""
    remarks: list[str] = []
    token = _REMARKS.set(remarks)
    try:
        yield remarks
    finally:
        _REMARKS.reset(token)


def remark(note: str) -> None:
    """Add a note, unless it is there already. Outside `collecting_remarks`, it is dropped."""
    remarks = _REMARKS.get([])
    if note not in remarks:
        remarks.append(note)
