import numpy as np


class SoftDistance:
    """f_i(x) = sqrt(1 + (x - c_i)²) + stiffness / 2 · x²."""

    def __init__(self, names, stiffness):
        self.centre = np.linspace(-3, 3, len(names))
        self.stiffness = stiffness

    def value(self, nodes, x):
        return np.hypot(1, x - self.centre[nodes]) + self.stiffness / 2 * x**2

    def gradient(self, nodes, x):
        offset = x - self.centre[nodes]
        return offset / np.hypot(1, offset) + self.stiffness * x

    def lipschitz(self, nodes):
        return np.full(len(nodes), 1 + self.stiffness)
