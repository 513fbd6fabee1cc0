"""Coordinate methods, whose token travels the graph. Each has a file under its own name.

- `primal` holds what the methods on columns share, and `dual` what those on rows share.
- `chain_settings` chooses the token's Markov chain, and `row_weights` weights the rows by it.
- `guarantees` connects a method with its theorems in `netopt.theory.token_bounds`.
"""
