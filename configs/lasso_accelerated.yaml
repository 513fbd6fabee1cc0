# The lecture's accelerated method, with restarts, on sparse data.
graph:   {kind: grid, rows: 4, columns: 5}
problem: {kind: lasso, rows: 120, features: 100, density: 0.2}
method:  {kind: accelerated_bcd}
