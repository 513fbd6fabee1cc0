"""MATPOWER cases of the tests' own making."""

import io
import re

import networkx as nx
import numpy as np
from scipy.io import savemat


def case_text(generators, costs, demand, edges=((1, 2),)):
    """Return the text of a case whose first bus has all the demand.

    A generator is (bus, Pmin, Pmax), or has a status after those.
    """
    buses = sorted({1, *(bus for edge in edges for bus in edge)})
    tables = {
        "bus": [f"{bus} 1 {demand if bus == 1 else 0} 0 0 0 1 1 0 135 1 1.05 0.95" for bus in buses],
        "gen": [f"{bus} 0 0 99 -99 1 100 {(*status, 1)[0]} {most} {least}" for bus, least, most, *status in generators],
        "branch": [f"{first} {second} 0.01 0.1 0 0 0 0 0 0 1 -30 30" for first, second in edges],
        "gencost": costs,
    }
    parts = [f"mpc.{name} = [\n" + "".join(f"\t{row};\n" for row in rows) + "];\n" for name, rows in tables.items()]
    return "function mpc = made_up\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + "".join(parts)


def tables_of(text):
    """Return the tables in a text from `case_text`, by name."""
    tables = re.findall(r"mpc\.(\w+) = \[(.*?)\]", text, re.DOTALL)
    return {name: np.loadtxt(rows.replace(";", "").splitlines(), ndmin=2) for name, rows in tables}


def mat_bytes(variables, **options):
    """Return a .mat file. A dict among the variables becomes a struct."""
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def mixed_case(seed, kinds=4):
    """Return a case with linear, quadratic, piecewise-linear and cubic costs, on a grid of 20 buses.

    The result is its text, its graph, its generators, the terms of each cost for CVXPY, and its demand.
    """
    rng = np.random.default_rng(seed)
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 5), first_label=1)
    generators = []
    costs = []
    terms = []
    for k in range(14):
        least = int(rng.choice([0, 10]))
        bus = int(rng.integers(1, 21))
        most = least + int(rng.choice([0, 40, 90, 150]))
        generators.append((bus, least, most))
        slope = int(rng.integers(10, 16))
        if k % kinds == 2:
            powers = [20, 45, 70, 100]
            values = np.cumsum([7, 25 * slope, 25 * (slope + 1), 30 * (slope + 4)])
            costs.append("1 0 0 4 " + " ".join(f"{p} {v}" for p, v in zip(powers, values, strict=True)))
            slopes = (slope, slope + 1, slope + 4)
            terms.append([(s, v - s * p) for s, p, v in zip(slopes, powers, values, strict=False)])
        else:
            cubic = 1e-4 if k % kinds == 3 else 0.0
            quadratic = 0.02 if k % kinds > 0 else 0.0
            terms.append([cubic, quadratic, slope, 5])
            costs.append("2 0 0 4 " + " ".join(map(str, terms[-1])))
    demand = sum(least + rng.uniform(0.3, 0.7) * (most - least) for _, least, most in generators)
    return case_text(generators, costs, demand, list(graph.edges)), graph, generators, terms, demand
