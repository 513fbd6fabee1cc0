# Figure 1 of Sun, Sun, Xu and Yin: the nodes learn their rows' weights by counting visits.
graph:   {kind: complete, nodes: 40}
problem: {kind: ridge, rows: 40, features: 20, noise: 0, lambda: 0.1, weights: stationary}
method:  {kind: empirical_mc_dca, chain: skewed}
