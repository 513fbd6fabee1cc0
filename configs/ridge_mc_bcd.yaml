# Inexact steps on a chain whose edges take turns. The run stores the bound that applies.
graph:   {kind: petersen}
problem: {kind: ridge, features: 10}
method:  {kind: mc_bcd, edge_sets: 2, noise: 0.1}
