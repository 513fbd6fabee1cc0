"""The shape of a message, as the links see it."""

from typing import NamedTuple


class MessageShape(NamedTuple):
    """Of a message: the first numbers, which links may distort, and those after them, which stay exact."""

    values: int
    exact: int = 0
    reply: tuple[int, int] | None = None  # the same two, if they differ
    weighted: bool = False  # it is a weighted sum and its weight, and the reply is their ratio

    @classmethod
    def of_a_mean(cls, n: int, exact: bool = False) -> "MessageShape":
        return cls(0, n + 1, (0, n)) if exact else cls(n, 1, (n, 0), weighted=True)
