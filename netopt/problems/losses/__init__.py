"""The losses on a row of data. Each is one object, which holds all that is particular to it.

- `base` says what a loss supplies, and `kernels` how compiled code calls it.
- `squared`, `logistic`, `hinge` and `excess` hold one loss each.
- `catalogue` gives the loss of each kind of learning problem.

To add a loss, derive a class from `ResidualLoss` or `MarginLoss` in a new file. Give it a `name`, and the methods
`value`, `slope`, `values` and `derivatives`; and a `curvature_bound` unless that is 1. For the dual methods, add
`dual_step` and `duality_gap`, and set `has_dual_step`. An entry in `catalogue` then makes it a `problem.kind`.
"""
