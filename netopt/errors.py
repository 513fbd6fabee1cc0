"""The errors that netopt explains, and the phrases that its messages share."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Bad input. The message names the key or the file and line, the cause and the remedy."""


class OutputError(OSError):
    """Results could not be written. The message names the file, the cause and the remedy."""


def nearest(given: str, known: Iterable[str]) -> str | None:
    """Return the known name that `given` may be a misspelling of."""
    return next(iter(difflib.get_close_matches(given, known, n=1)), None)


def choose_from(given: str, known: Iterable[str]) -> str:
    """Return the remedy for an unknown name: the nearest known one, and all the choices."""
    names = list(known)
    guess = f"Did you mean {meant}? " if (meant := nearest(given, names)) else ""
    return f"{guess}Choose from: {', '.join(names)}."


def some(items: Sequence[object], most: int = 5) -> str:
    """List the first few items, and say how many more there are."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    """Write a number with its noun: '1 edge', '1,200 edges'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rounded_count(number: int) -> str:
    """Write a count in full if it is short: '1,200', '3.40e+15'."""
    return f"{number:,}" if number < 10**12 else f"{number:.2e}"


def quoted(value: object, most: int = 40) -> str:
    """Write a user's value for a message: quoted, on one line, and short."""
    text = repr(value)
    return text if len(text) <= most else text[: most - 3] + "..."


def aligned(rows: Sequence[Sequence[str]], numbers_from: int | None = None) -> list[str]:
    """Return the indented lines of a table. Columns from `numbers_from` on are flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def padded(k: int, cell: str) -> str:
        return cell.ljust(widths[k]) if numbers_from is None or k < numbers_from else cell.rjust(widths[k])

    return ["".join(f"  {padded(k, cell)}" for k, cell in enumerate(row)).rstrip() for row in rows]
