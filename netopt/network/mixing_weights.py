"""The weights with which a node mixes its neighbours' vectors."""

import numpy as np

from netopt.arrays import Array
from netopt.network.graph import Network


def mixing_weights(network: Network, nodes: Array) -> Array:
    """Return the lazy Metropolis weight of each arc into `nodes`.

    Laziness, the factor 1/2, keeps the mixing matrix's eigenvalues positive.
    """
    targets, sources = network.arcs_from(nodes)
    degrees = network.degrees()
    return 0.5 / (1 + np.maximum(degrees[targets], degrees[sources]))
