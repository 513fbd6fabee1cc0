"""Who acts when: paths, Markov chains, and the schedule of tokens."""
