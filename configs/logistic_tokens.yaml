# Four tokens at once, which all take their mean every ten rounds.
graph:   {kind: grid, rows: 6, columns: 6}
problem: {kind: logistic, rows: 1000, features: 30}
method:  {kind: mc_dca, chain: lazy, tokens: 4, merge_every: 10}
