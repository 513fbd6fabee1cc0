"""The weights with which a node mixes its neighbours' vectors."""

import numpy as np

from netopt.arrays import Array
from netopt.network.graph import Network


def mixing_weights(network: Network, nodes: Array) -> Array:
    """Lazy Metropolis weights, for the arcs into `nodes`. Laziness keeps the matrix's eigenvalues positive."""
    (targets, sources) = network.arcs_from(nodes)
    degrees = network.degrees()
    return 0.5 / (1 + np.maximum(degrees[targets], degrees[sources]))
