# Each node adds a part of its own last change, and nodes with larger constants get more visits.
graph:   {kind: ring, nodes: 15}
problem: {kind: ridge, rows: 40, features: 30}
method:  {kind: mc_bcd, inertia: 0.4, target: lipschitz}
