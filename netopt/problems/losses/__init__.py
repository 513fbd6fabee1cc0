"""The losses on a row of data. Each is one object, which holds all that is particular to it.

- `base` says what a loss supplies, and `kernels` how compiled code calls it.
- `squared`, `logistic`, `hinge` and `excess` hold one loss each.
- `catalogue` gives the loss of each kind of learning problem. A new kind is an entry there.
"""
