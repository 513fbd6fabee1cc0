"""Methods, problems, link faults, offsets and scales, crossed at random: what a run reports is true of its x."""

import functools
import itertools
import os

import networkx as nx
import numpy as np
import pytest
import scored_problems as problems

import netopt
from netopt import Links, Record, Stop

GRAPH = nx.wheel_graph(problems.NODES)
#: More features than Newton's method is given.
MANY = 505
REPEATS = int(os.environ.get("NETOPT_TEST_ROUNDS", 1))

ALLOCATING = [netopt.RCD(), netopt.RCD(tau=3), netopt.AcceleratedRCD(), netopt.CenterFree(), netopt.ProjectedGradient()]
AGREEING = [
    netopt.EXTRA(),
    netopt.GradientTracking(),
    netopt.ADMM(),
    netopt.PushDIGing(),
    netopt.DGD(),
    netopt.Gossip(),
]
PROXIMAL = [netopt.MCBCD(), netopt.MCBCD(tokens=2), netopt.RandomBCD(), netopt.AcceleratedBCD()]
DUAL = [netopt.MCDCA(), netopt.MCDCA(tokens=2, merge_every=3), netopt.SDCA()]


def of_data(make, kind, methods):
    return {f"{kind}, {count}": (functools.partial(make, kind=kind, count=count), methods) for count in (7, MANY)}


def own_costs(name, methods, **options):
    return {
        f"{name}, {'known' if known else 'unknown'} optimum": (
            functools.partial(problems.own_cost, with_optimum=known, **options),
            methods,
        )
        for known in (False, True)
    }


FAMILIES = {
    "quadratic": (problems.quadratic, ALLOCATING),
    "consensus": (problems.consensus, [*ALLOCATING, netopt.PushSum(), netopt.Gossip(), netopt.EXTRA(), netopt.ADMM()]),
    "smooth": (problems.smooth, [*PROXIMAL, netopt.GreedyCD()]),
    **own_costs("allocation", ALLOCATING, shared=False),
    **own_costs("sum", AGREEING, shared=True),
    **of_data(problems.regression, "ridge", [*PROXIMAL, *DUAL, *AGREEING[:2], netopt.GreedyCD()]),
    **of_data(problems.regression, "lasso", [*PROXIMAL, netopt.PGEXTRA()]),
    **of_data(problems.regression, "elastic_net", [*PROXIMAL, *DUAL, netopt.PGEXTRA()]),
    **of_data(problems.classifier, "logistic", [*PROXIMAL, *DUAL, *AGREEING[:2]]),
    **of_data(problems.classifier, "svm", DUAL),
}
FAULTS = [
    {"loss": 0.2},
    {"loss": 0.2, "protected": False},
    {"link_downtime": 0.2, "node_downtime": 0.05},
    {"bits": 2},
    {"bits": 12},
    {"top_k": 1},
    {"noise": 1e-3},
    {"noise": 1e-9},
]
SCALES = [1e-8, 1e-3, 1, 1e4, 1e8]
OFFSETS = [0, 1e-8, 1e4, 1e8, -1e8]
UNITS = [1, 1, 1, 1e-8, 1e-3, 1e4, 1e8]


def solved(scored, method, fault, target, seed=0, epochs=1500):
    """Return the result, or None if the method is refused such links."""
    options = {"stop": Stop(gap=target, epochs=epochs), "record": Record(every=5), "seed": seed}
    try:
        return netopt.solve(GRAPH, scored.problem, method, links=Links(**fault) if fault else None, **options)
    except netopt.InputError as error:
        assert "cannot be used here" in str(error)
        return None


@pytest.mark.parametrize(("family", "repeat"), list(itertools.product(FAMILIES, range(REPEATS))))
def test_the_objective_is_that_of_x_and_a_converged_run_is_within_ten_times_its_gap(family, repeat):
    make, methods = FAMILIES[family]
    rng = np.random.default_rng([list(FAMILIES).index(family), repeat])
    statuses = []
    for seed, (method, faulty) in enumerate(itertools.product(methods, (False, True, True))):
        scale, offset, unit = (rng.choice(values) for values in (SCALES, OFFSETS, UNITS))
        fault = FAULTS[rng.integers(len(FAULTS))] if faulty else None
        target = rng.choice([1e-3, 1e-6, 1e-8])
        scored = make(rng, scale, offset, unit)
        result = solved(scored, method, fault, target, seed, epochs=1500 if str(MANY) not in family else 400)
        if result is None or result.status == "diverged":
            continue
        case = (method, fault, scale, offset, unit, target, result.notes)
        assert result.objective == result.trace["objective"][-1]
        assert result.objective == pytest.approx(scored.objective(result.x), rel=1e-10, abs=1e-12 * scored.size), case
        if result.status == "converged":
            assert scored.gap(result.x) <= 10 * target, case
            assert result.gap is None or abs(result.gap) <= target, case
        statuses.append(result.status)
    assert "converged" in statuses


@pytest.mark.parametrize("family", FAMILIES)
def test_an_offset_or_a_scale_changes_no_verdict(family):
    make, methods = FAMILIES[family]
    for method, scale, offset in itertools.product(methods[:: len(methods) - 1], (1e-8, 1, 1e8), (0, 1e8)):
        if isinstance(method, netopt.Gossip | netopt.GreedyCD) and family != "smooth":
            method = methods[-3]  # these two are too slow for a small gap
        scored = make(np.random.default_rng(1), scale, offset, 1.0)
        result = solved(scored, method, None, 1e-6, epochs=20_000)
        assert result.status == "converged", (method, scale, offset, result.notes)
        assert scored.gap(result.x) <= 1e-5, (method, scale, offset, result.notes)
