"""Who acts when: paths, Markov chains, and the schedule of tokens.

- `paths` draws the path of a step, and `listed_paths` draws it from a list. `coverage` checks that paths reach all.
- `chains` builds a token's Markov chain, and `token_schedule` walks it.
"""
