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

#: The kinds of set. A node without a set has the whole space.
SPACE, BALL, BOX, HALFSPACE, HYPERPLANE = range(5)
#: Each name's kind, and its two keys.
_KINDS = {
    "ball": (BALL, ("center", "radius")),
    "box": (BOX, ("lower", "upper")),
    "halfspace": (HALFSPACE, ("normal", "offset")),
    "hyperplane": (HYPERPLANE, ("normal", "offset")),
}
_SPELLINGS = {"centre": "center", "half_space": "halfspace"}
_APART = 1e-8  # a share of the distance to the farthest set; the solver cannot tell a smaller miss from none
_ROUNDING = 1e-14  # the relative error of a point that the solver finds
_NEARLY_WORST = 0.999  # the share of the largest violation from which a set is named as in conflict
#: The solver's tolerances, in the order of trial. Where one is out of reach, the last iterates may be spoilt.
_TOLERANCES = (1e-12, 1e-11, 1e-10, 1e-9)


class Sets(NamedTuple):
    """Convex sets, as arrays with a row for each set."""

    kinds: Array  # one of SPACE … HYPERPLANE
    sizes: Array  # a radius, or the offset along a unit normal
    firsts: Array  # a centre, lower limits, or a unit normal
    seconds: Array  # the upper limits of a box

    @classmethod
    def spaces(cls, count: int, dimension: int) -> "Sets":
        """Return so many sets that are each the whole space."""
        return cls(np.full(count, SPACE), np.zeros(count), np.zeros((count, dimension)), np.zeros((count, dimension)))

    def violations(self, point: Array) -> Array:
        """Return how far the point lies outside each set, or minus its depth if it lies inside.

        For a box, that is measured in its worst coordinate.
        """
        found = np.full(len(self.kinds), -np.inf)
        ball = self.kinds == BALL
        box = self.kinds == BOX
        flat = self.kinds >= HALFSPACE
        found[ball] = np.linalg.norm(point - self.firsts[ball], axis=1) - self.sizes[ball]
        found[box] = np.maximum(self.firsts[box] - point, point - self.seconds[box]).max(axis=1)
        found[flat] = (self.firsts[flat] * point).sum(axis=1) - self.sizes[flat]
        return np.where(self.kinds == HYPERPLANE, abs(found), found)


def parse_sets(given: Any, dimension: int) -> tuple[Sets, list[Hashable | None]]:
    """Return the sets that a list of mappings describes, and the node that each names, if any."""
    if not isinstance(given, Sequence) or not all(isinstance(item, Mapping) for item in given):
        raise InputError(
            f"sets is {quoted(given)}. Give a list of mappings, as [{{kind: ball, center: 0, radius: 1}}]."
        )
    sets = Sets.spaces(len(given), dimension)
    nodes = []
    for row, item in enumerate(given):
        values = {_standard_name(key): value for key, value in item.items()}
        nodes.append(values.pop("node", None))
        try:
            sets.kinds[row], sets.sizes[row], sets.firsts[row], sets.seconds[row] = _parse_set(values, dimension)
        except InputError as error:
            raise InputError(f"sets[{row}]: {error}") from None
    return sets, nodes


def _standard_name(name: Any) -> Any:
    plain = plain_name(name)
    return _SPELLINGS.get(plain, plain)


def _parse_set(values: dict[str, Any], dimension: int) -> tuple[int, float, Array, Array | float]:
    """Return the row of `Sets` that one mapping describes."""
    name = str(plain_name(values.pop("kind", "")))
    name = _SPELLINGS.get(name, name)
    if name not in _KINDS:
        fault = f"cannot be {quoted(name)}" if name else "is missing"
        raise InputError(f"kind {fault}. {choose_from(name, _KINDS)}")
    kind, keys = _KINDS[name]
    first, second = keys
    unknown = [key for key in values if key not in keys]
    if unknown:
        raise InputError(f"a {name} has no {unknown[0]}. {choose_from(str(unknown[0]), keys)}")
    if kind == BOX:
        lower, upper = _parse_box(values, dimension)
        return kind, 0.0, lower, upper
    if len(values) < len(keys):
        raise InputError(f"a {name} needs both {first} and {second}. Give them.")
    vector = _vector(first, finite_array(first, values[first]), dimension)
    size = finite_array(second, values[second])
    if size.ndim or (kind == BALL and size < 0):
        wanted = "one number of 0 or more" if kind == BALL else "one number"
        raise InputError(f"{second} is {quoted(values[second])}. Give {wanted}.")
    length = 1.0 if kind == BALL else math.hypot(*vector)
    if not length:
        raise InputError("normal is 0, which points nowhere. Give the a of a · v ≤ offset, or of a · v = offset.")
    return kind, float(size) / length, vector / length, 0.0


def _parse_box(values: dict[str, Any], dimension: int) -> tuple[Array, Array]:
    """Return a box's lower and upper limits, of which either may be left out."""
    lower = _vector("lower", limit_array("lower", values.get("lower"), -np.inf), dimension)
    upper = _vector("upper", limit_array("upper", values.get("upper"), np.inf), dimension)
    if (lower > upper).any():
        raise InputError("lower is above upper, so the box is empty. Swap or mend them.")
    return lower, upper


def _vector(key: str, array: Array, dimension: int) -> Array:
    """Return a key's value with an entry for each coordinate. One number stands for all."""
    if array.shape not in ((), (dimension,)):
        raise InputError(f"{key} has the shape {array.shape}, unlike the point. Give one number, or {dimension}.")
    return np.broadcast_to(array, dimension)


def draw_sets(count: int, dimension: int, rng: np.random.Generator) -> Sets:
    """Draw balls, boxes and half-spaces in turn, each of which holds the unit ball."""
    sets = Sets.spaces(count, dimension)
    directions = rng.standard_normal((count, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    margins = rng.uniform(1, 3, count)
    shifts = rng.uniform(0, 5, count)
    sets.kinds[:] = BALL + np.arange(count) % 3
    sets.sizes[:] = margins
    sets.firsts[:] = directions
    balls = slice(0, None, 3)
    sets.sizes[balls] += shifts[balls]
    sets.firsts[balls] *= shifts[balls, None]
    boxes = slice(1, None, 3)
    shape = sets.firsts[boxes].shape
    sets.firsts[boxes] = -rng.uniform(1, 4, shape)
    sets.seconds[boxes] = rng.uniform(1, 4, shape)
    return sets


class Intersection(NamedTuple):
    """What the solver found of the points that all sets have in common."""

    nearest: Array | None  # the projection, or None if the solver failed
    inner: Array | None = None  # a point that lies deep inside, if there is one
    depth: float = 0.0  # the radius of a ball around `inner` that lies in all sets


def intersect(sets: Sets, point: Array, names: Sequence[Hashable]) -> Intersection:
    """Project the point onto the intersection of the sets with Clarabel, or refuse sets that do not meet.

    A first program finds the least amount by which all sets must grow to meet, which may be negative. `names` has the
    node of each set.
    """
    scale = sets.violations(point).max()
    if scale <= 0:
        return Intersection(point)
    inner, growth = _solve_conic(sets, point, scale, growing=True)
    if inner is not None and growth > _APART * scale + _ROUNDING * abs(inner).max():
        worst = np.flatnonzero(sets.violations(inner) > _NEARLY_WORST * growth).tolist()
        raise InputError(
            f"The sets have no point in common: every point is {growth:.3g} or more outside one of them. Those of the "
            f"nodes {some([names[node] for node in worst])} conflict. Move or enlarge them."
        )
    depth = 0.0 if inner is None else -sets.violations(inner).max()
    nearest, _ = _solve_conic(sets, point, scale, growing=False)
    return Intersection(nearest, inner, depth) if depth > _APART * scale else Intersection(nearest)


def _inequalities(sets: Sets, point: Array, with_hyperplanes: bool) -> tuple[Any, Array]:
    """Return A and b of A (v − point) ≤ b, for all sets but the balls."""
    from scipy import sparse

    box = sets.kinds == BOX
    flat = (sets.kinds == HYPERPLANE) & with_hyperplanes
    below = flat | (sets.kinds == HALFSPACE)
    normals = np.r_[sets.firsts[below], -sets.firsts[flat]]
    offsets = np.r_[sets.sizes[below], -sets.sizes[flat]]
    # All boxes together are one box.
    lower = sets.firsts[box].max(axis=0, initial=-np.inf)
    upper = sets.seconds[box].min(axis=0, initial=np.inf)
    limits = np.r_[upper, -lower]
    finite = np.isfinite(limits)
    identity = sparse.eye_array(len(point))
    box_rows = sparse.vstack([identity, -identity], format="csr")[finite]
    matrix = sparse.vstack([sparse.csr_array(normals), box_rows])
    return matrix, np.r_[offsets, limits[finite]] - matrix @ point


def _conic_program(sets: Sets, point: Array, scale: float, growing: bool) -> tuple[Any, ...]:
    """Return Clarabel's P, q, A, b and cones, for the least growth if `growing`, and otherwise for the projection.

    Clarabel minimises ½ xᵀ P x + q · x, with the rows b − A x in the cones. The variables are (v − point) / scale, and
    then the growth.
    """
    import clarabel
    from scipy import sparse

    n = len(point)
    ball = sets.kinds == BALL
    flat = (sets.kinds == HYPERPLANE) & (not growing)
    linear, slack = _inequalities(sets, point, with_hyperplanes=growing)
    growth_first = sparse.eye_array(n + 1, format="csr")[np.roll(np.arange(n + 1), 1)]

    # Each block has some rows of A, and their entries of b.
    hyperplanes = (np.c_[sets.firsts[flat], np.zeros(flat.sum())], sets.sizes[flat] - sets.firsts[flat] @ point)
    growth = (-growth_first[[0]], [scale if growing else 0.0])
    inequalities = (sparse.hstack([linear, -np.ones((len(slack), 1))]), slack)
    balls = (sparse.kron(np.ones((ball.sum(), 1)), -growth_first), np.c_[sets.sizes[ball], point - sets.firsts[ball]])
    blocks: list[tuple[Any, Any]] = [hyperplanes, growth, inequalities, balls]
    matrix = sparse.csc_matrix(sparse.vstack([sparse.csr_array(rows) for rows, _ in blocks]))
    right_side = np.concatenate([np.ravel(entries) for _, entries in blocks]) / scale

    zero_rows = int(flat.sum())
    nonnegative_rows = len(slack)
    squared_terms = np.zeros(n + 1)
    linear_terms = np.zeros(n + 1)
    if growing:  # minimise the growth, which is at least −1
        linear_terms[n] = 1.0
        nonnegative_rows += 1
    else:  # minimise the distance, with a growth of 0
        squared_terms[:n] = 1.0
        zero_rows += 1
    cones = [clarabel.ZeroConeT(zero_rows), clarabel.NonnegativeConeT(nonnegative_rows)]
    cones += [clarabel.SecondOrderConeT(n + 1)] * int(ball.sum())
    return sparse.csc_matrix(sparse.diags_array(squared_terms)), linear_terms, matrix, right_side, cones


def _solve_conic(sets: Sets, point: Array, scale: float, growing: bool) -> tuple[Array | None, float]:
    """Solve `_conic_program`. Return the point, or None if the solver fails, and the growth."""
    import clarabel

    program = _conic_program(sets, point, scale, growing)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    for tolerance in _TOLERANCES:
        settings.tol_gap_abs = tolerance
        settings.tol_gap_rel = tolerance
        settings.tol_feas = tolerance
        found = clarabel.DefaultSolver(*program, settings).solve()
        if found.status == clarabel.SolverStatus.Solved:
            return point + scale * np.array(found.x[:-1]), scale * found.x[-1]
    return None, math.nan
