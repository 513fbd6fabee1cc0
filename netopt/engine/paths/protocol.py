"""What becomes of steps on paths over imperfect links, as a list of actions. Every rank works out the same, and keeps
those of its own nodes.

A step is dropped if anything is lost on the way to the node that decides it. Once it is decided, the reply is sent
again until it arrives. A member is busy from its offer until the reply comes, or until the timeout.
"""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.compiled.jit import inline, kernel, signed
from netopt.links.delivery import LinkState, send
from netopt.network.routes import RouteTable, extend_route

#: An action is a row of kind, step and three more numbers. For these, a member's row and its place in the step:
WAKE = 0
OFFER = 1  # it adds its terms to the message
SUBMIT = 2  # it writes them into a message of their own
DECIDE = 3
MOVE = 4
#: and for these, the source, the target and the hop:
OUT = 5
GATHER = 6  # a submitted message goes to the hub of a star, which adds it
BACK = 7
BEGIN = 8  # the members are awake


class Course(NamedTuple):
    rank: int
    shift: int
    addresses: Array  # of the members
    hosts: Array  # their nodes
    owners: Array  # of the nodes
    route_table: RouteTable
    star: bool  # members talk to the first, rather than along the path
    protected: bool
    route: Array  # of the present step,
    stops: Array  # and each member's place on it


class Script(NamedTuple):
    actions: Array
    length: Array


def most_actions(tau: int, longest_route: int) -> int:
    return 3 * tau + 2 * longest_route + 2


@inline
def _write(script: Script, kind: int, step: int, first: int, second: int, third: int) -> None:
    row = script.actions[script.length[0]]
    row[0] = kind
    row[1] = step
    row[2] = first
    row[3] = second
    row[4] = third
    script.length[0] += 1


@inline
def _act(script: Script, course: Course, kind: int, step: int, members: Array, place: int) -> None:
    address = course.addresses[members[place]]
    if address >> course.shift == course.rank:
        _write(script, kind, step, signed(address & ((1 << course.shift) - 1)), place, signed(0))


@inline
def _pass(script: Script, course: Course, kind: int, step: int, source: int, target: int, hop: int) -> None:
    if course.rank in (course.owners[source], course.owners[target]):
        _write(script, kind, step, source, target, hop)


@kernel
def write_script(first: int, paths: Array, course: Course, link_state: LinkState, script: Script) -> None:
    route = course.route
    stops = course.stops
    script.length[0] = 0
    for s in range(len(paths)):
        step = first + s
        members = paths[s]
        route[0] = course.hosts[members[0]]
        stops[0] = 0
        for j in range(len(members)):
            if j:
                stops[j] = extend_route(course.route_table, route, stops[j - 1], course.hosts[members[j]])
            _act(script, course, signed(WAKE), step, members, j)
        _write(script, signed(BEGIN), step, signed(0), signed(0), signed(0))
        if course.star:
            _write_star(script, course, link_state, step, members)
        else:
            _write_chain(script, course, link_state, step, members)


@inline
def _write_star(script: Script, course: Course, link_state: LinkState, step: int, members: Array) -> None:
    """Each member sends its offer to the first, the hub, which decides and answers each."""
    nodes = course.route
    clocks = link_state.clocks
    compute = link_state.channel.compute
    hub = nodes[0]
    whole = True
    time = clocks[hub] + compute
    _act(script, course, signed(OFFER), step, members, signed(0))
    for j in range(1, len(members)):
        _act(script, course, signed(SUBMIT), step, members, j)
        arrived, seconds = send(link_state, nodes[j], hub, step, link_state.size, np.bool_(False))
        time = max(time, clocks[nodes[j]] + compute + seconds)
        whole = whole and arrived
        if arrived:
            _pass(script, course, signed(GATHER), step, nodes[j], hub, j - 1)
    for j in range(len(members)):
        clocks[nodes[j]] = time
    if not whole:
        return
    _act(script, course, signed(DECIDE), step, members, signed(0))
    for j in range(len(members) - 1, 0, -1):
        arrived, seconds = send(link_state, hub, nodes[j], step, link_state.reply_size, np.bool_(course.protected))
        clocks[nodes[j]] += seconds
        if arrived:
            _pass(script, course, signed(BACK), step, hub, nodes[j], -j)
            _act(script, course, signed(MOVE), step, members, j)
    _act(script, course, signed(MOVE), step, members, signed(0))


@inline
def _write_chain(script: Script, course: Course, link_state: LinkState, step: int, members: Array) -> None:
    """The sum goes out from member to member, the last decides, and the reply comes back. A loss ends either way."""
    route = course.route
    stops = course.stops
    clocks = link_state.clocks
    time = 0.0
    reached = 0
    arrived = True
    while arrived and reached < len(members):
        for hop in range(stops[max(reached - 1, 0)], stops[reached]):
            arrived, seconds = send(link_state, route[hop], route[hop + 1], step, link_state.size, np.bool_(False))
            time += seconds
            if not arrived:
                break
            _pass(script, course, signed(OUT), step, route[hop], route[hop + 1], hop)
        if arrived:
            time = max(time, clocks[route[stops[reached]]] + link_state.channel.compute)
            _act(script, course, signed(OFFER), step, members, reached)
            reached += 1
    if arrived:
        _act(script, course, signed(DECIDE), step, members, reached - 1)
    for j in range(reached - 1, -1, -1):
        clocks[route[stops[j]]] = time
        if not arrived:
            continue
        _act(script, course, signed(MOVE), step, members, j)
        for hop in range(stops[j], stops[max(j - 1, 0)], -1):
            arrived, seconds = send(
                link_state, route[hop], route[hop - 1], step, link_state.reply_size, np.bool_(course.protected)
            )
            time += seconds
            if not arrived:
                break
            _pass(script, course, signed(BACK), step, route[hop], route[hop - 1], -hop)
