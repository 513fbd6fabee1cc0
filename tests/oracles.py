"""Plain NumPy versions of the mathematics, which share no code with the package."""

import itertools

import numpy as np
from scipy.linalg import eigh, null_space
from scipy.special import expit

#: A four-node instance whose steps and optimum were worked out independently.
WORKED = {"a": [1, 2, 4, 0.5], "b": [2, -2, 4, -1], "c": [1, -2, 3, 0], "d": [0, 1, -1, 2]}


class PlainXiaoBoyd:
    """The cost a (x − c)² / 2 + log(1 + exp(b (x − d))), as a user would write it."""

    def __init__(self, a, b, c, d):
        self.a, self.b, self.c, self.d = (np.asarray(values, float) for values in (a, b, c, d))

    @classmethod
    def drawn(cls, nodes, seed):
        rng = np.random.default_rng(seed)
        a = rng.uniform(0, 15, nodes)
        b, c, d = (rng.uniform(-15, 15, nodes) for _ in range(3))
        return cls(a, b, c, d)

    def value(self, nodes, x):
        return self.a[nodes] / 2 * (x - self.c[nodes]) ** 2 + np.logaddexp(0, self.b[nodes] * (x - self.d[nodes]))

    def gradient(self, nodes, x):
        return self.a[nodes] * (x - self.c[nodes]) + self.b[nodes] * expit(self.b[nodes] * (x - self.d[nodes]))

    def lipschitz(self, nodes):
        return self.a[nodes] + self.b[nodes] ** 2 / 4


class PlainQuadratic:
    """The cost (x − c)ᵀ A (x − c) / 2 on blocks, as a user would write it."""

    def __init__(self, matrices, centres):
        self.matrices = matrices
        self.centres = centres
        self.dimension = centres.shape[1]

    def value(self, nodes, x):
        return ((x - self.centres[nodes]) * self.gradient(nodes, x)).sum(axis=1) / 2

    def gradient(self, nodes, x):
        return (self.matrices[nodes] * (x - self.centres[nodes])[:, None, :]).sum(axis=2)

    def lipschitz(self, nodes):
        return np.linalg.norm(self.matrices[nodes], 2, axis=(1, 2))


def random_blocks(nodes, dimension, seed=0):
    """Return a positive definite matrix and a centre for each node."""
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(nodes, dimension, dimension))
    return roots @ roots.transpose(0, 2, 1) + np.eye(dimension), rng.normal(size=(nodes, dimension))


def serial_rcd(cost, paths, start, weights=None):
    """Return x after the paper's loop, which takes one step after another in the variables y = w x."""
    x = np.array(start, float)
    weights = np.ones(len(x)) if weights is None else np.asarray(weights, float)
    column = (slice(None), *[None] * (x.ndim - 1))
    for path in map(np.array, paths):
        w = weights[path][column]
        gradient = cost.gradient(path, x[path]) / w
        inverse = w**2 / cost.lipschitz(path)[column]
        price = (gradient * inverse).sum(axis=0) / inverse.sum()
        x[path] += (price - gradient) * inverse / w
    return x


def paths_in(messages):
    """Return each step's nodes, from rows of step, source and target."""
    steps = itertools.groupby(np.asarray(messages).tolist(), key=lambda row: row[0])
    return [list(dict.fromkeys(node for row in rows for node in row[1:])) for _, rows in steps]


def all_paths(graph, tau):
    """Return every simple path of tau nodes, in both directions."""
    paths = [(node,) for node in graph]
    for _ in range(tau - 1):
        paths = [(*path, node) for path in paths for node in graph[path[-1]] if node not in path]
    return paths


def set_matrix(members, lipschitz):
    """Return G_S, padded with zeros."""
    w = np.zeros(len(lipschitz))
    w[list(members)] = 1 / np.asarray(lipschitz, float)[list(members)]
    return np.diag(w) - np.outer(w, w) / w.sum()


def expected_step(paths, chances, lipschitz):
    """Return G_τ, the mean of G_S over the paths."""
    return sum(p * set_matrix(path, lipschitz) for path, p in zip(paths, chances, strict=True)) / sum(chances)


def rate_against(matrix, scale):
    """Return the largest t with matrix ⪰ t M(scale), on the vectors that sum to zero."""
    basis = null_space(np.ones((1, len(scale))))
    other = set_matrix(range(len(scale)), scale)
    return eigh(basis.T @ matrix @ basis, basis.T @ other @ basis, eigvals_only=True)[0]


def ends_in(messages):
    """Return the first node and the turning point of each step, which are the members of a routed pair."""
    steps = [list(rows) for _, rows in itertools.groupby(np.asarray(messages).tolist(), key=lambda row: row[0])]
    return [(rows[0][1], rows[len(rows) // 2][1]) for rows in steps]
