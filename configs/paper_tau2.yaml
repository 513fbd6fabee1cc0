# Figure 1 of Necoara, Nesterov and Glineur, for tau = 2. The paper gives each node of a step a core:
#     mpirun -n 2 netopt run configs/paper_tau2.yaml
seed: 0
graph:   {kind: complete, nodes: 10000}
problem: {kind: xiao_boyd}
method:  {kind: rcd, tau: 2, probabilities: lipschitz}
stop:    {epochs: 200, gap: 1e-4}
record:  {every: 0.1}
