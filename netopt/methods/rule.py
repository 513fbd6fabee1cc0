"""What a method on the wave pattern supplies: the arithmetic of one step.

A rule is a NamedTuple of settings with these methods, which are compiled into the engine. Each member
adds its offer to a message, in path order; one node turns the total into a decision; each member then moves.
`row` is the member's own row (see `netopt.problems.batches`), so a rule cannot read another node's.
"""

from typing import Any

from netopt.arrays import Array
from netopt.compiled.jit import by_class

Rule = Any


@by_class
def message_width(rule: Rule) -> int:
    """The floats in a message."""
    return int(rule.message_width())


@by_class
def offer(rule: Rule, row: Array, gradient: Array, message: Array) -> None:
    """Add a member's terms to the message."""
    rule.offer(row, gradient, message)


@by_class
def decide(rule: Rule, message: Array) -> None:
    """Turn the members' total into the reply, in place."""
    rule.decide(message)


@by_class
def move(rule: Rule, row: Array, gradient: Array, reply: Array) -> None:
    """Update a member's x."""
    rule.move(row, gradient, reply)
