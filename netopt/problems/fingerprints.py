"""Figures that tell whether a resumed run has the problem that it began with.

Each is an exact sum over the nodes, so it does not depend on the ranks. It comes with the size of its terms, by which
rounding is judged.
"""

import numpy as np

from netopt.arrays import Array, pieces
from netopt.mpi.world import World

#: By name, a sum over the nodes and the size of its terms.
Fingerprint = dict[str, tuple[float, float]]

#: Two constants of the hash SplitMix64.
_FIRST_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_SECOND_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_FRACTION_BITS = 52  # of a float


def objective_only(objective: float) -> Fingerprint:
    """Return the fingerprint of an objective whose terms are not known one by one."""
    return {"objective": (objective, abs(objective))}


def objective_figure(world: World, values: Array, x: Array, lipschitz: Array) -> Fingerprint:
    """Return the sum of the costs. Every rank must call it, with its nodes' rows."""

    def terms(piece: slice) -> Array:
        sizes = abs(values[piece]) + lipschitz[piece] * np.square(x[piece]).sum(axis=1)
        return np.column_stack([values[piece], sizes])

    total, size = world.add_up(map(terms, pieces(*x.shape))).tolist()
    return {"objective": (total, size)}


def gradient_figures(world: World, nodes: Array, gradients: Array, x: Array, lipschitz: Array) -> Fingerprint:
    """Return figures that no constant in the objective affects. Every rank must call it, with its nodes' rows."""
    coordinate_weights = _uneven_weights(np.arange(gradients.shape[1]))

    def terms(piece: slice) -> Array:
        weights = _uneven_weights(nodes[piece])
        steps = gradients[piece] / lipschitz[piece, None]  # in the units of x, so that no node dominates
        weighted_steps = weights * (steps * coordinate_weights).sum(axis=1)
        step_sizes = (abs(steps) + abs(x[piece])).sum(axis=1)
        logarithms = np.log(lipschitz[piece])
        return np.column_stack([weighted_steps, step_sizes, weights * logarithms, 1 + abs(logarithms)])

    steps, step_size, logarithms, logarithm_size = world.add_up(map(terms, pieces(*x.shape))).tolist()
    return {"gradients": (steps, step_size), "Lipschitz constants": (logarithms, logarithm_size)}


def _uneven_weights(indices: Array) -> Array:
    """Return a fixed number from 1 to 2 for each index, so that changes which swap or cancel still show in a sum."""
    mixed = (indices.astype(np.uint64) + np.uint64(1)) * _FIRST_MULTIPLIER
    mixed = (mixed ^ (mixed >> np.uint64(31))) * _SECOND_MULTIPLIER
    fraction = (mixed >> np.uint64(64 - _FRACTION_BITS)) / 2.0**_FRACTION_BITS
    return 1 + fraction
