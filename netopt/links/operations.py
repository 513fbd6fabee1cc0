"""A list of what tokens and messages do, in order. Schedulers perform it, and the link layer times and counts it."""

from netopt.arrays import Array
from netopt.compiled.jit import at, inline

#: An operation is a row of kind, step, token, node and one more number:
VISIT = 0  # the node updates its block
HOP = 1  # the token goes to that node
CARRY = 2  # a message goes to that node, for a merge or a vote
ADD = 3  # that token is added to this one
DIVIDE = 4  # this token is divided by that number
COPY = 5  # that token becomes a copy of this one
KIND, STEP, TOKEN, NODE, OTHER = range(5)


@inline
def emit(operations: Array, count: int, fields: tuple[int, int, int, int, int]) -> int:
    row = operations[at(count)]
    row[KIND], row[STEP], row[TOKEN], row[NODE], row[OTHER] = fields
    return count + 1
