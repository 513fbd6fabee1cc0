# A table of made-up trips: each node holds a column, and the token carries the residual.
graph:   {kind: ring, nodes: 5}
problem: {kind: lasso, file: data/trips.csv, target: minutes, lambda: 0.5, intercept: true, standardize: true}
method:  {kind: mc_bcd}
