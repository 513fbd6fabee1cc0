# A penalty that is not convex. No optimum is known, so the run stops at a critical point.
graph:   {kind: grid, rows: 4, columns: 5}
problem: {kind: lasso, penalty: scad, lambda: 0.3}
method:  {kind: mc_bcd, chain: lazy}
