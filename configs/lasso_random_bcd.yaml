# The lecture's randomised proximal method, drawing blocks in proportion to their constants.
graph:   {kind: grid, rows: 4, columns: 5}
problem: {kind: lasso, lambda: 0.1}
method:  {kind: random_bcd, alpha: 1}
