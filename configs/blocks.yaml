# Three resources at once: each node of a grid holds a block of three variables, with a total for each.
graph:   {kind: grid, rows: 20, columns: 20}
problem: {kind: quadratic, dimension: 3, total: [100, 0, -50]}
method:  {kind: rcd, tau: 4}
