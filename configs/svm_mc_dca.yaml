# A token carries the weights around a ring; each node keeps its rows. The split gives most nodes one label.
graph:   {kind: ring, nodes: 21}
problem: {kind: svm, rows: 500, features: 10, split: label}
method:  {kind: mc_dca}
