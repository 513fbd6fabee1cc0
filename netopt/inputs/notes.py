"""Notes on how a file was read, such as the encoding that was assumed, for the run that reads it."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_NOTES: ContextVar[list[str]] = ContextVar("notes")


@contextlib.contextmanager
def collecting_notes() -> Iterator[list[str]]:
    """Give a list to which the notes on all files that are read within the block are added."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def add_note(note: str) -> None:
    """Add a note, unless it is there already. Outside `collecting_notes`, it is dropped."""
    notes = _NOTES.get([])
    if note not in notes:
        notes.append(note)
