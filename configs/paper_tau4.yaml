# Figure 1 of Necoara, Nesterov and Glineur, for tau = 4. The paper gives each node of a step a core:
#     mpirun -n 4 netopt run configs/paper_tau4.yaml
seed: 0
graph:   {kind: complete, nodes: 10000}
problem: {kind: xiao_boyd}
method:  {kind: rcd, tau: 4, probabilities: lipschitz}
stop:    {epochs: 200, gap: 1e-4}
record:  {every: 0.1}
