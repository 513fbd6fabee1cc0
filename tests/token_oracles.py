"""Dense, serial versions of the token methods, and the small cases whose numbers were worked out independently."""

import functools
import itertools

import networkx as nx
import numpy as np
from scipy import optimize
from scipy.special import expit

import netopt

GRAPH = nx.Graph([(0, 1), (0, 2), (1, 2), (2, 3)])
WALK = [0, 1, 2, 3, 2, 0]
ROWS = np.array([[1.0, 0], [1, 1], [0, 2], [-1, 1]])
TARGETS = np.array([1, 2, -1, 0.5])
LABELS = np.array([1.0, 1, -1, 1])


class Quad:
    """½ xᵀQx − cᵀx, with Q the graph's Laplacian plus a multiple of I."""

    def __init__(self, graph=GRAPH, c=(1, -2, 3, 4), shift=1.0):
        self.q = nx.laplacian_matrix(graph).toarray() + shift * np.eye(len(graph))
        self.c = np.array(c, float)
        self.best = np.linalg.solve(self.q, self.c)

    def value(self, x):
        return x @ self.q @ x / 2 - self.c @ x

    def gradient(self, node, x):
        return self.q[node] @ x - self.c[node]

    def lipschitz(self, nodes):
        return self.q.diagonal()[nodes]

    def known(self):
        least, *_, most = np.linalg.eigvalsh(self.q)
        return netopt.Smooth(self, optimum=self.value(self.best), smoothness=most, convexity=least)


def logged(graph, problem, method, steps, seed=0, every=1e9):
    record = netopt.Record(every=every, messages=True)
    return netopt.solve(graph, problem, method, seed=seed, stop=netopt.Stop(steps=steps), record=record)


def visits(result, start=None):
    """The node of each step of one token, checking that the log is one unbroken walk."""
    log = result.messages.tolist()
    by_step = {step: list(rows) for step, rows in itertools.groupby(log, key=lambda row: row[0])}
    nodes = [start if start is not None else log[0][1] if log else 0]
    for step in range(result.steps):
        node = nodes[-1]
        for _, source, target in by_step.get(step, ()):
            assert source == node
            node = target
        nodes.append(node)
    return nodes[:-1]


def seed_for(path, graph, problem, method):
    return next(seed for seed in range(20_000) if visits(logged(graph, problem, method, len(path), seed)) == list(path))


@functools.cache
def seed_of_the_walk():
    return seed_for(WALK, GRAPH, netopt.Ridge(ROWS, TARGETS), netopt.MCDCA())


def soft(z, threshold):
    return np.sign(z) * np.maximum(abs(z) - threshold, 0)


def dual_step(loss, z, target, alpha, q):
    if loss == "ridge":
        return (target - z - alpha) / (1 + q)
    share = target * alpha
    if loss == "svm":
        return target * (np.clip(share + (1 - target * z) / q, 0, 1) - share)
    root = optimize.brentq(lambda t: t + target * z + q * (expit(t) - share), -1e6, 1e6, xtol=1e-14)
    return target * (expit(root) - share)


def serial_dca(loss, rows, targets, strength, blocks, walks, kappa=0.0, merge_every=0):
    """Each token's copy of v, after the rounds of `walks`, which has a list of nodes for each token."""
    n = len(rows)
    m = len(walks)
    alpha = np.zeros(n)
    copies = np.zeros((m, rows.shape[1]))
    for done, places in enumerate(zip(*walks, strict=True), start=1):
        for token, node in enumerate(places):
            for r in blocks[node]:
                z = rows[r] @ soft(copies[token], kappa)
                q = m * rows[r] @ rows[r] / (strength * n)
                change = dual_step(loss, z, targets[r], alpha[r], q)
                alpha[r] += change
                copies[token] += m * change * rows[r] / (strength * n)
        groups = np.zeros(m) if merge_every and done % merge_every == 0 else np.array(places)
        for group in set(groups):
            copies[groups == group] = copies[groups == group].mean(axis=0)
    return copies


def serial_bcd(gradient, size, blocks, path, steps, prox=lambda z, step: z):
    """`blocks[node]` lists groups of variables, which move together."""
    x = np.zeros(size)
    for node in path:
        for group in blocks[node]:
            x[group] = prox(x[group] - steps[group] * gradient(x)[group], steps[group])
    return x


def serial_accelerated(gradient, constants, blocks, path, prox, restart=0):
    """The lecture's Algorithm 3 as it is printed, with all of y changing at every step."""
    b = len(blocks)
    x = np.zeros(len(constants))
    y = np.zeros(len(constants))
    total = 1 - 1 / b
    for done, block in enumerate((blocks[node] for node in path), start=1):
        a = (1 + np.sqrt(1 + 4 * b * b * total)) / (2 * b * b)
        y = (total * y + a * x) / (total + a)
        total = total + a
        step = a * b / constants[block]
        change = prox(x[block] - step * gradient(y)[block], step) - x[block]
        x[block] += change
        y[block] += change / (a * b)
        if restart and done % restart == 0:
            x = y.copy()
            total = 1 - 1 / b
    return y


def random_data(rows=40, features=9, seed=0):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, features)) * (rng.random((rows, features)) < 0.7) * rng.uniform(0.5, 2, features)
    targets = matrix @ (rng.normal(size=features) * (np.arange(features) % 3 > 0)) + rng.normal(size=rows)
    return matrix, targets, np.sign(targets)
