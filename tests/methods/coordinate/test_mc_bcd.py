"""MC-BCD agrees with worked examples and with a serial loop, also with penalties, noise and inertia."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit
from token_oracles import GRAPH, WALK, Quad, logged, random_data, seed_of_the_walk, serial_bcd, soft, visits

import netopt
from netopt import MCBCD, InputError, Lasso, Logistic, Record, ResourcePenalty, Ridge, Smooth, Stop


def along_the_walk(problem, **settings):
    result = logged(GRAPH, problem, MCBCD(**settings), 6, seed_of_the_walk())
    assert visits(result) == WALK
    return result


@pytest.mark.parametrize(
    ("settings", "x", "objective"),
    [
        ({"step": 0.2}, [0.380864, -0.36, 0.86432, 0.9136], -5.2780397199),
        ({}, [0.5752314815, -0.5555555556, 1.28125, 2.3472222222], -7.8800415541),
        (
            {"step": 0.2, "noise": 1, "noise_kind": "alternating"},
            [0.3300533333, -0.3, 0.7836, 0.9446666667],
            -5.3054387566,
        ),
        ({"step": 0.2, "inertia": 0.3}, [0.474944, -0.36, 1.03472, 0.9136], -5.3380655862),
    ],
)
def test_the_worked_walks(settings, x, objective):
    result = along_the_walk(Smooth(Quad()), **settings)
    assert [*result.x, result.objective] == pytest.approx([*x, objective], abs=1e-9)


class Distance:
    def value(self, x):
        return ((x - 2) ** 2).sum() * 2.5

    def gradient(self, node, x):
        return 5 * (x[node] - 2)

    def lipschitz(self, nodes):
        return 5


@pytest.mark.parametrize(
    ("options", "at_2", "objective"),
    [
        ({"penalty": "l1", "lambda_": 1}, 1.8, -2.4817337344),
        ({"lower": 0, "upper": 0.75}, 0.75, -4.60015),
        ({"penalty": "l0", "lambda_": 1}, 2, -2.2928),
        ({"penalty": "mcp", "lambda_": 1}, 1.9285714286, -2.7667841879),
        ({"penalty": "scad", "lambda_": 1}, 1.864, -2.4817337344),
    ],
)
def test_the_worked_proximal_steps(options, at_2, objective):
    assert along_the_walk(Smooth(Quad(), **options), step=0.2).objective == pytest.approx(objective, abs=1e-9)
    assert logged(GRAPH, Smooth(Distance(), **options), MCBCD(step=0.2), 1).x[0] == pytest.approx(at_2, abs=1e-9)


def test_the_worked_resource_penalty():
    usage = [[1, 1, 1, 1], [0, 0, 1, 2]]
    capacity = [1, 2]
    result = along_the_walk(ResourcePenalty(Smooth(Quad()), usage, capacity, beta=2))
    expected = [0.3235729167, -0.36, 0.5778645833, 0.3629166667, -3.1500012415]
    assert [*result.x, result.objective] == pytest.approx(expected, abs=1e-9)
    for beta, excess in [(2, [0.1957671958, 0.5396825397]), (200, [0.0011263280, 0.0068296854])]:
        problem = ResourcePenalty(Smooth(Quad()), usage, capacity, beta=beta)
        result = netopt.solve(GRAPH, problem, stop=Stop(gap=1e-11), record=Record(every=100))
        assert usage @ result.x - capacity == pytest.approx(excess, abs=1e-9)
        assert result.summary["overuse"] == pytest.approx(excess[1], abs=1e-9)


def test_agents_with_blocks_against_a_general_solver():
    rng = np.random.default_rng(0)
    a = rng.uniform(1, 5, (4, 2))
    c = rng.uniform(0, 5, (4, 2))
    usage = rng.uniform(0, 1, (3, 8))

    def objective(x):
        return (a.ravel() * (x - c.ravel()) ** 2).sum() / 2 + 2 * (np.maximum(usage @ x - [2, 50, 3], 0) ** 2).sum()

    best = optimize.minimize(objective, np.zeros(8), tol=1e-12)
    problem = ResourcePenalty(netopt.Quadratic(a, c), usage, [2, 50, 3], beta=4)
    result = netopt.solve(GRAPH, problem, stop=Stop(epochs=1000))
    assert result.optimum == pytest.approx(best.fun, rel=1e-10)
    assert result.x == pytest.approx(best.x.reshape(4, 2), abs=1e-5)


def test_constant_noise_ends_beside_the_optimum_and_summable_noise_at_it():
    def end(**noise):
        return netopt.solve(GRAPH, Smooth(Quad()), MCBCD(step=0.2, noise=0.1, **noise), stop=Stop(steps=3000)).x

    assert end(noise_decay=0, noise_kind="constant") == pytest.approx(Quad().best - 0.1, abs=1e-9)
    assert end(noise_decay=2) == pytest.approx(Quad().best, abs=1e-7)
    assert 1e-3 < abs(end(noise_decay=0) - Quad().best).max() < 0.1


def test_the_step_limit_is_sufficient_and_not_exact():
    near, far = (netopt.solve(GRAPH, Quad().known(), MCBCD(step=step)) for step in (0.51, 0.6))
    assert (near.status, far.status) == ("converged", "diverged")
    assert "proved only below 0.5" in near.notes[0]


@pytest.mark.parametrize("update", ["sweep", "block"])
@pytest.mark.parametrize("kind", ["lasso", "logistic"])
def test_blocks_of_columns_give_the_serial_loop(kind, update):
    rows, targets, labels = random_data()
    groups = np.array_split(np.arange(9), 4)
    groups = [[group] if update == "block" else list(group[:, None]) for group in groups]
    constants = np.zeros(9)
    for group in (group for node in groups for group in node):
        constants[group] = np.linalg.norm(rows[:, group], 2) ** 2 / 40
    if kind == "lasso":
        problem = Lasso(rows, targets, lambda_=0.1)
        steps = 1 / constants
    else:
        problem = Logistic(rows, labels, lambda_=0.1)
        steps = 1 / (constants / 4 + 0.1)

    def prox(z, step):
        return soft(z, 0.1 * step) if kind == "lasso" else z

    def gradient(x):
        if kind == "lasso":
            return rows.T @ (rows @ x - targets) / 40
        return -rows.T @ (labels * expit(-labels * (rows @ x))) / 40 + 0.1 * x

    result = logged(GRAPH, problem, MCBCD(update=update), 25, every=0.25)
    expected = serial_bcd(gradient, 9, groups, visits(result), steps, prox)
    assert result.x == pytest.approx(expected, abs=1e-12 if update == "sweep" else 1e-6)  # L is rounded up
    assert (np.diff(result.trace["objective"]) <= 1e-14).all()


def test_the_inertial_form_lowers_its_energy_at_every_step():
    beta = 0.5
    step = 0.24
    quad = Quad()
    points = [logged(GRAPH, Smooth(quad), MCBCD(step=step, inertia=beta), k).x for k in range(60)]
    last = np.zeros(4)
    energies = [0.0]
    for before, after in itertools.pairwise(points):
        last = np.where(after != before, after - before, last)
        energies.append(quad.value(after) + beta / (2 * step) * last @ last)
    assert (np.diff(energies) < 1e-14).all()
    assert (np.diff([quad.value(x) for x in points]) > 0).any()


@pytest.mark.parametrize("penalty", ["l0", "mcp", "scad"])
@pytest.mark.parametrize("seed", range(3))
def test_theorem_4_nonconvex_runs_with_summable_noise_end_at_critical_points(penalty, seed):
    rows, targets, _ = random_data(seed=seed)
    problem = Lasso(rows, targets, lambda_=0.2, penalty=penalty)
    method = MCBCD(noise=1, noise_decay=2)
    result = netopt.solve(GRAPH, problem, method, seed=seed, stop=Stop(steps=20_000), record=Record(every=100))
    x = result.x
    size = abs(result.x)
    gradient = rows.T @ (rows @ x - targets) / 40
    slopes = {"l0": 0 * x, "mcp": np.maximum(0.2 - size / 3, 0), "scad": np.clip((0.74 - size) / 2.7, 0, 0.2)}[penalty]
    assert (gradient + np.sign(x) * slopes)[x != 0] == pytest.approx(0, abs=1e-7)
    assert penalty == "l0" or (abs(gradient[x == 0]) <= 0.2).all()
    assert result.optimum is None
    assert result.summary["certificate"] < 1e-7
    assert 0 < np.count_nonzero(x) < 9


def test_an_own_f_on_blocks_with_several_tokens():
    class Springs:
        dimension = 2
        laplacian = nx.laplacian_matrix(GRAPH).toarray() + np.eye(4)
        load = np.arange(8.0).reshape(4, 2)

        def value(self, x):
            return (x * (self.laplacian @ x / 2 - self.load)).sum()

        def gradient(self, node, x):
            return self.laplacian[node] @ x - self.load[node]

        def lipschitz(self, nodes):
            return self.laplacian.diagonal()

    result = netopt.solve(GRAPH, Smooth(Springs(), start=np.ones((4, 2))), MCBCD(tokens=2), stop=Stop(gap=1e-10))
    assert result.x == pytest.approx(np.linalg.solve(Springs.laplacian, Springs.load), abs=1e-8)


def test_an_exception_in_an_own_f_reaches_the_caller():
    class Failing(Quad):
        def gradient(self, node, x):
            return super().gradient(node, x) / int(not x.any())

    for method in (MCBCD(), netopt.GreedyCD(), netopt.AcceleratedBCD()):
        with pytest.raises(FloatingPointError), np.errstate(all="raise"):
            netopt.solve(GRAPH, Smooth(Failing(), optimum=-9), method)


@pytest.mark.parametrize(
    ("make", "method", "message"),
    [
        (lambda a, b: Lasso(a, b), MCBCD(inertia=0.5), "inertia needs a smooth objective"),
        (lambda a, b: Lasso(a, b, penalty="mcp"), MCBCD(step=3), "no proximal step from 3 on"),
        (lambda a, b: Lasso(a, b, penalty="l0", lower=0), None, "takes no limits"),
        (lambda a, b: Lasso(a, b, split="label"), None, "nodes hold columns"),
        (lambda a, b: Ridge(a, b, penalty="l1"), None, "belongs to the kind lasso"),
        (lambda a, b: Ridge(a, b, lambda_=0), None, "problem.lambda cannot be 0"),
        (lambda a, b: Ridge(a, b, lamda=1), None, "Did you mean lambda"),
        (lambda a, b: Quad(), MCBCD(), "Pass netopt.Smooth"),
        (lambda a, b: Smooth(object()), None, r"no method value\(x\)"),
        (lambda a, b: Smooth(Quad(), start=[1, 2]), None, "start has the shape"),
        (lambda a, b: ResourcePenalty(Smooth(Quad()), a, 1), None, "usage has 9 columns"),
    ],
)
def test_what_cannot_work_is_refused(make, method, message):
    with pytest.raises(InputError, match=message):
        netopt.solve(GRAPH, make(*random_data()[:2]), method)
