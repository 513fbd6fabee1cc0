"""Problems of any scale and offset, each with its objective and its true gap in formulas of their own.

The true gap is worked out without the offset, from the numbers as they are after rounding.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse, special

import netopt

NODES = 6


class Scored(NamedTuple):
    """A problem, with functions of x for its objective and its true relative gap."""

    problem: Any
    objective: Callable
    gap: Callable
    size: float = 0.0  # of what the objective is rounded with, if that is more than the objective


class ScaledQuadratic:
    """f_i(x) = scale · (offset + Σ_k ½ a_ik (units_k x_k − c_ik)²), as a user would write it."""

    def __init__(self, rng, scale, offset, unit):
        self.dimension = 2
        self.a = rng.uniform(1, 3, (NODES, 2))
        self.c = rng.normal(size=(NODES, 2)) + 1
        self.scale = scale
        self.offset = offset
        self.units = np.array([unit, 1.0])

    def plain(self, nodes, x):
        return (self.a[nodes] * (self.units * x - self.c[nodes]) ** 2).sum(axis=1) / 2

    def value(self, nodes, x):
        return self.scale * (self.offset + self.plain(nodes, x))

    def gradient(self, nodes, x):
        return self.scale * self.a[nodes] * self.units * (self.units * x - self.c[nodes])

    def lipschitz(self, nodes):
        return self.scale * (self.a[nodes] * self.units**2).max(axis=1)


def own_cost(rng, scale, offset, unit, shared, with_optimum):
    cost = ScaledQuadratic(rng, scale, offset, unit)
    nodes = np.arange(NODES)
    if shared:
        best = (cost.a * cost.c).sum(axis=0) / cost.a.sum(axis=0) / cost.units
    else:
        best = (cost.c - cost.c.sum(axis=0) / (1 / cost.a).sum(axis=0) / cost.a) / cost.units
    first = cost.plain(nodes, 0 * best).sum()
    least = cost.plain(nodes, best).sum()
    if with_optimum:
        cost.optimum = cost.value(nodes, best).sum()
    return Scored(
        cost,
        lambda x: cost.value(nodes, x).sum(),
        lambda x: abs(cost.plain(nodes, x).sum() - least) / (first - least),
    )


def quadratic(rng, scale, offset, unit):
    """Return an allocation. Moving each c_i by offset / a_i adds a constant wherever the x sum to 0."""
    a = 2.0 ** rng.integers(0, 3, NODES)
    size = np.sqrt(unit)
    c = size * (rng.normal(size=NODES) + offset / a)
    near = c - size * offset / a
    best = near - near.sum() / (1 / a).sum() / a
    return Scored(
        netopt.Quadratic(scale * a, c),
        lambda x: scale * (a * (x - c) ** 2).sum() / 2,
        lambda x: (a * (x - best) ** 2).sum() / (a * best**2).sum(),
    )


def consensus(rng, scale, offset, unit):
    values = scale * (rng.normal(size=NODES) + offset)
    near = values - scale * offset
    least = ((near - near.mean()) ** 2).sum()
    return Scored(
        netopt.Consensus(values),
        lambda x: ((x - values) ** 2).sum() / 2,
        lambda x: ((x - scale * offset - near.mean()) ** 2).sum() / least,
    )


def smooth(rng, scale, offset, unit):
    units = np.r_[unit, np.ones(NODES - 1)]
    root = rng.normal(size=(3 * NODES, NODES))
    load = rng.normal(size=NODES)
    matrix = root.T @ root / len(root)
    best = np.linalg.solve(matrix, load)

    class CoupledQuadratic:
        def value(self, x):
            return scale * (offset + (units * x) @ matrix @ (units * x) / 2 - load @ (units * x))

        def gradient(self, node, x):
            return scale * units[node] * (matrix[node] @ (units * x) - load[node])

        def lipschitz(self, nodes):
            return scale * units**2 * matrix.diagonal()

    def gap(x):
        return (units * x - best) @ matrix @ (units * x - best) / (best @ load)

    return Scored(netopt.Smooth(CoupledQuadratic()), CoupledQuadratic().value, gap, size=scale * (best @ load))


def _features(rng, count, unit):
    """Return rows that each come with their negative, so that a constant in the targets is one in the objective."""
    rows = 20 if count < 100 else 600
    half = sparse.random_array((rows, count), density=min(1, 12 / count), rng=rng, data_sampler=rng.standard_normal)
    half = half.toarray() * np.r_[unit, np.ones(count - 1)]
    return np.vstack([half, -half])


def _coordinate_descent(hessian, pull, l1):
    """Minimise ½ wᵀ H w − pull · w + l1 ‖w‖₁."""
    w = np.zeros(len(pull))
    slope = -pull.copy()
    for _ in range(2000):
        moved = 0.0
        for j in np.flatnonzero(hessian.diagonal()):
            wanted = w[j] - slope[j] / hessian[j, j]
            change = np.sign(wanted) * max(abs(wanted) - l1 / hessian[j, j], 0) - w[j]
            w[j] += change
            slope += change * hessian[j]
            moved += change**2 * hessian[j, j]
        if moved <= 1e-18 * (w @ hessian @ w):
            return w
    raise AssertionError("the oracle did not converge")


def regression(rng, scale, offset, unit, kind, count):
    """Return a regression whose targets and l1 term are √scale times as large, and so its objective scale times."""
    features = _features(rng, count, unit)
    size = np.sqrt(scale)
    targets = size * (features[:, 1:] @ rng.normal(size=count - 1) + 0.3 * rng.normal(size=len(features)) + offset)
    targets += size * features[:, 0] / unit
    ridge = 0.0 if kind == "lasso" else 0.05
    l1 = 0.0 if kind == "ridge" else 0.01 * size
    problem = {
        "ridge": lambda: netopt.Ridge(features, targets, lambda_=ridge),
        "lasso": lambda: netopt.Lasso(features, targets, lambda_=l1),
        "elastic_net": lambda: netopt.ElasticNet(features, targets, lambda_=ridge, kappa=l1 / ridge),
    }[kind]()
    hessian = features.T @ features / len(features) + ridge * np.eye(count)
    pull = features.T @ (targets - size * offset) / len(features)

    def change(w):
        return w @ hessian @ w / 2 - pull @ w + l1 * abs(w).sum()

    def gap(w):
        return 1 - change(w) / change(_coordinate_descent(hessian, pull, l1))

    def objective(w):
        return np.mean((features @ w - targets) ** 2) / 2 + ridge * w @ w / 2 + l1 * abs(w).sum()

    return Scored(problem, objective, gap, size=np.mean(targets**2))


def classifier(rng, scale, offset, unit, kind, count):
    """Return a classifier whose features are √scale times as large, and λ scale times, which keeps the objective."""
    plain = _features(rng, count, unit)
    labels = np.sign(plain[:, 1:] @ rng.normal(size=count - 1) + plain[:, 0] / unit + rng.normal(size=len(plain)))
    features = plain * np.sqrt(scale)
    ridge = 0.05 * scale
    signed = plain * labels[:, None]

    def objective(w):
        margins = labels * (features @ w)
        losses = np.logaddexp(0, -margins) if kind == "logistic" else np.maximum(1 - margins, 0)
        return losses.mean() + ridge * w @ w / 2

    def least_logistic():
        w = np.zeros(count)
        for _ in range(25):
            shares = special.expit(-signed @ w)
            hessian = (signed.T * (shares * (1 - shares))) @ signed / len(signed) + 0.05 * np.eye(count)
            w += np.linalg.solve(hessian, signed.T @ shares / len(signed) - 0.05 * w)
        return objective(w / np.sqrt(scale))

    def least_hinge():
        """Return the dual's value, which is never above the optimum."""

        def negated_dual(alpha):
            w = signed.T @ alpha / (0.05 * len(signed))
            return 0.05 * len(signed) * w @ w / 2 - alpha.sum(), signed @ w - 1

        options = {"ftol": 0, "gtol": 1e-11, "maxiter": 20_000}
        start = np.zeros(len(signed))
        found = optimize.minimize(negated_dual, start, jac=True, bounds=optimize.Bounds(0, 1), options=options)
        return -found.fun / len(signed)

    def gap(w):
        least = least_logistic() if kind == "logistic" else least_hinge()
        return (objective(w) - least) / (objective(0 * w) - least)

    make = netopt.Logistic if kind == "logistic" else netopt.SVM
    return Scored(make(features, labels, lambda_=ridge), objective, gap)
