"""RCD-2 as one would first write it in mpi4py: a pair on two ranks swaps its gradients. Arguments: NODES STEPS."""

import json
import math
import sys
import time

import numpy as np
from mpi4py import MPI
from workers import NumpyCost

nodes, steps = map(int, sys.argv[1:])
comm = MPI.COMM_WORLD
cost = NumpyCost(range(nodes))
rng = np.random.default_rng(0)
constants = cost.lipschitz(np.arange(nodes))
firsts = rng.choice(nodes, steps, p=(1 / constants) / (1 / constants).sum())
pairs = zip(firsts.tolist(), ((firsts + rng.integers(1, nodes, steps)) % nodes).tolist(), strict=True)
a, b, c, d, constants = (values.tolist() for values in (cost.a, cost.b, cost.c, cost.d, constants))
x = [0.0] * nodes
mine = np.empty(1)
theirs = np.empty(1)
rank = comm.rank
size = comm.size


def gradient(i: int) -> float:
    return a[i] * (x[i] - c[i]) + b[i] / (1 + math.exp(min(b[i] * (d[i] - x[i]), 700)))


comm.Barrier()
began = time.perf_counter()
for i, j in pairs:
    i, j = (i, j) if i % size == rank else (j, i)
    if i % size == rank == j % size:
        move = (gradient(j) - gradient(i)) / (constants[i] + constants[j])
        x[i] = x[i] + move
        x[j] = x[j] - move
    elif i % size == rank:
        mine[0] = own = gradient(i)
        comm.Sendrecv(mine, j % size, recvbuf=theirs, source=j % size)
        x[i] += (float(theirs[0]) - own) / (constants[i] + constants[j])
comm.Barrier()
seconds = time.perf_counter() - began
whole = comm.allreduce(np.array(x))
if rank == 0:
    print(json.dumps({"ns": seconds / steps * 1e9, "objective": cost.value(np.arange(nodes), whole).sum()}))
