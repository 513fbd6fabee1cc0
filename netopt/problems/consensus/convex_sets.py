"""Balls, boxes, half-spaces and hyperplanes, one for each node, and the projection onto their intersection."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.errors import InputError, choose_from, quoted, some
from netopt.inputs.settings import plain_name
from netopt.problems.allocation.limits import limit_array
from netopt.problems.costs import finite_array

SPACE, BALL, BOX, HALFSPACE, HYPERPLANE = range(5)
#: Each name's kind, and its two keys.
_KINDS = {
    "ball": (BALL, ("center", "radius")),
    "box": (BOX, ("lower", "upper")),
    "halfspace": (HALFSPACE, ("normal", "offset")),
    "hyperplane": (HYPERPLANE, ("normal", "offset")),
}
_SPELLINGS = {"centre": "center", "half_space": "halfspace"}
_APART = 1e-8  # of the distance to the farthest set; the solver cannot tell a smaller miss from none


class Sets(NamedTuple):
    """A row for each set."""

    kinds: Array
    sizes: Array  # a radius, or the offset along a unit normal
    firsts: Array  # a centre, lower limits, or a unit normal
    seconds: Array  # upper limits

    @classmethod
    def spaces(cls, count: int, dimension: int) -> "Sets":
        return cls(np.full(count, SPACE), np.zeros(count), np.zeros((count, dimension)), np.zeros((count, dimension)))

    def violations(self, point: Array) -> Array:
        """How far the point lies outside each set; for a box, in its worst coordinate. Inside, minus its depth."""
        found = np.full(len(self.kinds), -np.inf)
        ball = self.kinds == BALL
        box = self.kinds == BOX
        flat = self.kinds >= HALFSPACE
        found[ball] = np.linalg.norm(point - self.firsts[ball], axis=1) - self.sizes[ball]
        found[box] = np.maximum(self.firsts[box] - point, point - self.seconds[box]).max(axis=1)
        found[flat] = (self.firsts[flat] * point).sum(axis=1) - self.sizes[flat]
        return np.where(self.kinds == HYPERPLANE, abs(found), found)


def parse_sets(given: Any, dimension: int) -> tuple[Sets, list[Hashable | None]]:
    """The sets that mappings describe, and the node that each names."""
    if not isinstance(given, Sequence) or not all(isinstance(item, Mapping) for item in given):
        raise InputError(
            f"sets is {quoted(given)}. Give a list of mappings, as [{{kind: ball, center: 0, radius: 1}}]."
        )
    sets = Sets.spaces(len(given), dimension)
    nodes = []
    for row, item in enumerate(given):
        values = {_SPELLINGS.get(plain_name(key), plain_name(key)): value for key, value in item.items()}
        nodes.append(values.pop("node", None))
        try:
            sets.kinds[row], sets.sizes[row], sets.firsts[row], sets.seconds[row] = _parse_set(values, dimension)
        except InputError as error:
            raise InputError(f"sets[{row}]: {error}") from None
    return sets, nodes


def _parse_set(values: dict[str, Any], dimension: int) -> tuple[int, float, Array, Array | float]:
    name = str(plain_name(values.pop("kind", "")))
    if (name := _SPELLINGS.get(name, name)) not in _KINDS:
        raise InputError(f"kind {f'cannot be {quoted(name)}' if name else 'is missing'}. {choose_from(name, _KINDS)}")
    kind, keys = _KINDS[name]
    first, second = keys
    if unknown := [key for key in values if key not in keys]:
        raise InputError(f"a {name} has no {unknown[0]}. {choose_from(str(unknown[0]), keys)}")
    if kind != BOX and len(values) < 2:
        raise InputError(f"a {name} needs both {first} and {second}. Give them.")

    def vector(key: str, array: Array) -> Array:
        if array.shape not in ((), (dimension,)):
            raise InputError(f"{key} has the shape {array.shape}, unlike the point. Give one number, or {dimension}.")
        return np.broadcast_to(array, dimension)

    if kind == BOX:
        lower = vector(first, limit_array(first, values.get(first), -np.inf))
        upper = vector(second, limit_array(second, values.get(second), np.inf))
        if (lower > upper).any():
            raise InputError("lower is above upper, so the box is empty. Swap or mend them.")
        return kind, 0.0, lower, upper
    direction = vector(first, finite_array(first, values[first]))
    size = finite_array(second, values[second])
    if size.ndim or (kind == BALL and size < 0):
        raise InputError(f"{second} is {quoted(values[second])}. Give one number{' of 0 or more' * (kind == BALL)}.")
    length = 1.0 if kind == BALL else math.hypot(*direction)
    if not length:
        raise InputError("normal is 0, which points nowhere. Give the a of a · v ≤ offset, or of a · v = offset.")
    return kind, float(size) / length, direction / length, 0.0


def draw_sets(count: int, dimension: int, rng: np.random.Generator) -> Sets:
    """Balls, boxes and half-spaces in turn, each of which holds the unit ball."""
    sets = Sets.spaces(count, dimension)
    directions = rng.standard_normal((count, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    margins = rng.uniform(1, 3, count)
    shifts = rng.uniform(0, 5, count)
    sets.kinds[:] = BALL + np.arange(count) % 3
    sets.sizes[:] = margins
    sets.firsts[:] = directions
    sets.sizes[0::3] += shifts[0::3]
    sets.firsts[0::3] *= shifts[0::3, None]
    sets.firsts[1::3], sets.seconds[1::3] = (sign * rng.uniform(1, 4, sets.firsts[1::3].shape) for sign in (-1, 1))
    return sets


class Intersection(NamedTuple):
    nearest: Array | None
    inner: Array | None = None  # a point that lies deep inside
    depth: float = 0.0


def intersect(sets: Sets, point: Array, names: Sequence[Hashable]) -> Intersection:
    """By Clarabel. The first program finds the least amount by which all sets must grow to meet; it may be negative."""
    scale = sets.violations(point).max()
    if scale <= 0:
        return Intersection(point)
    inner, growth = _solve_conic(sets, point, scale, growing=True)
    if inner is not None and growth > _APART * scale + 1e-14 * abs(inner).max():
        worst = np.flatnonzero(sets.violations(inner) > 0.999 * growth).tolist()
        raise InputError(
            f"The sets have no point in common: every point is {growth:.3g} or more outside one of them. Those of the "
            f"nodes {some([names[node] for node in worst])} conflict. Move or enlarge them."
        )
    depth = 0.0 if inner is None else -sets.violations(inner).max()
    nearest = _solve_conic(sets, point, scale, growing=False)[0]
    return Intersection(nearest, inner, depth) if depth > _APART * scale else Intersection(nearest)


def _inequalities(sets: Sets, point: Array, with_hyperplanes: bool) -> tuple[Any, Array]:
    """A and b of A (v − point) ≤ b, for all but the balls."""
    from scipy import sparse

    box = sets.kinds == BOX
    flat = (sets.kinds == HYPERPLANE) & with_hyperplanes
    below = flat | (sets.kinds == HALFSPACE)
    normals = np.r_[sets.firsts[below], -sets.firsts[flat]]
    offsets = np.r_[sets.sizes[below], -sets.sizes[flat]]
    limits = np.r_[sets.seconds[box].min(axis=0, initial=np.inf), -sets.firsts[box].max(axis=0, initial=-np.inf)]
    identity = sparse.eye_array(len(point))
    finite = np.isfinite(limits)
    matrix = sparse.vstack([sparse.csr_array(normals), sparse.vstack([identity, -identity], format="csr")[finite]])
    return matrix, np.r_[offsets, limits[finite]] - matrix @ point


def _conic_program(sets: Sets, point: Array, scale: float, growing: bool) -> tuple[Any, ...]:
    """The variables are (v − point) / scale, and then the growth. Clarabel takes rows b − A x that lie in cones."""
    import clarabel
    from scipy import sparse

    n = len(point)
    ball = sets.kinds == BALL
    flat = (sets.kinds == HYPERPLANE) & (not growing)
    linear, room = _inequalities(sets, point, with_hyperplanes=growing)
    growth_first = sparse.eye_array(n + 1, format="csr")[np.roll(np.arange(n + 1), 1)]
    blocks = [
        (np.c_[sets.firsts[flat], np.zeros(flat.sum())], sets.sizes[flat] - sets.firsts[flat] @ point),
        (-growth_first[[0]], [scale * growing]),  # the growth is at least −1, or else is 0
        (sparse.hstack([linear, -np.ones((len(room), 1))]), room),
        (sparse.kron(np.ones((ball.sum(), 1)), -growth_first), np.c_[sets.sizes[ball], point - sets.firsts[ball]]),
    ]
    return (
        sparse.csc_matrix(sparse.diags_array(np.r_[np.full(n, 1.0 - growing), 0.0])),
        np.r_[np.zeros(n), growing],
        sparse.csc_matrix(sparse.vstack([sparse.csr_array(rows) for rows, _ in blocks])),
        np.concatenate([np.ravel(ends) for _, ends in blocks]) / scale,
        [
            clarabel.ZeroConeT(int(flat.sum()) + (not growing)),
            clarabel.NonnegativeConeT(len(room) + growing),
            *[clarabel.SecondOrderConeT(n + 1)] * int(ball.sum()),
        ],
    )


def _solve_conic(sets: Sets, point: Array, scale: float, growing: bool) -> tuple[Array | None, float]:
    """The point, if one is found, and the growth."""
    import clarabel

    program = _conic_program(sets, point, scale, growing)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    for tolerance in (1e-12, 1e-11, 1e-10, 1e-9):  # where one is out of reach, the last iterates may be spoilt
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        found = clarabel.DefaultSolver(*program, settings).solve()
        if found.status == clarabel.SolverStatus.Solved:
            return point + scale * np.array(found.x[:-1]), scale * found.x[-1]
    return None, math.nan
