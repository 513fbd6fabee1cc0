"""The rule of a method on paths or in rounds: the arithmetic of one step.

A rule is a NamedTuple of settings, whose methods are compiled into the engine. It has `message_width`, and those of the
other methods below that it needs. The call of one that it lacks, or has misspelt, does nothing. `row` is a member's own
row (see `netopt.problems.batches`), so a rule cannot read another node's.

- On a path, the calls are `wake`, `begin`, `offer`, `decide`, `move` and `descend`. Each member adds its offer to a
  message, in a fixed order. One node turns the total into a reply, and each member then moves. `place` is the member's
  place in the step. A round on a spanning tree is one such step of all nodes, with `offer`, `decide` and `move` only.
- In a round, the calls are `begin`, `refine`, `prepare`, `announce`, `hear` and `move`. Each node writes a message for
  all its neighbours, receives theirs in the order of the graph, and then moves.

A rule on waves may say that it `takes_lanes()`, if it has no branch and no `wake`, reads only the first eight columns,
and changes only a scalar x. It is then also handed eight steps at once (see `netopt.engine.paths.interior`).
"""

from typing import Any

from netopt.arrays import Array
from netopt.compiled.jit import at, by_class, inline

Rule = Any


@by_class
def message_width(rule: Rule) -> int:
    """Return the number of floats in a message."""
    return int(rule.message_width())


@inline
def clear(rule: Rule, message: Array) -> None:
    """Set a message to zero."""
    for k in range(message_width(rule)):
        message[at(k)] = 0.0


@by_class
def begin(rule: Rule, step: int) -> None:
    """Tell the rule the number of the round or step that begins. Waves, which run many at once, do not call it."""
    rule.begin(step)


@by_class
def wake(rule: Rule, row: Array, step: int) -> None:
    """Set the x at which a member's gradient is taken. A rule that does not need the step's number has no `wake`."""
    rule.wake(row, step)


@by_class
def offer(rule: Rule, place: int, row: Array, gradient: Array, message: Array) -> None:
    """Add a member's terms to the message."""
    rule.offer(place, row, gradient, message)


@by_class
def decide(rule: Rule, message: Array) -> None:
    """Turn the members' total into the reply, in place."""
    rule.decide(message)


@by_class
def move(rule: Rule, place: int, row: Array, gradient: Array, reply: Array) -> None:
    """Update a member's x."""
    rule.move(place, row, gradient, reply)


@by_class
def descend(rule: Rule, node: int, row: Array, gradient: Array) -> None:
    """Update a member's x once more, by the gradient after its move."""
    rule.descend(node, row, gradient)


@by_class
def refine(rule: Rule, node: int, row: Array, gradient: Array) -> bool:
    """Improve x before a round's messages, and return whether the node wants the gradient at the new x.

    A rule that ever does may not use the gradient that `announce` and `move` are given.
    """
    return bool(rule.refine(node, row, gradient))


@by_class
def prepare(rule: Rule, node: int, row: Array, gradient: Array) -> None:
    """Do what a node does once in a round, before it writes a message for each of its arcs."""
    rule.prepare(node, row, gradient)


@by_class
def announce(rule: Rule, place: int, row: Array, gradient: Array, message: Array) -> None:
    """Write a node's message to its neighbours. `place` counts this rank's nodes, or with `by_arc` their arcs out."""
    rule.announce(place, row, gradient, message)


@by_class
def hear(rule: Rule, arc: int, own: Array, heard: Array, total: Array) -> None:
    """Add the term of one neighbour's message to `total`, given the node's `own` message.

    `arc` counts the arcs into this rank's nodes. With `by_arc`, `own` is the node's first message.
    """
    rule.hear(arc, own, heard, total)
