# Independent draws of nodes, with the token routed between them.
graph:   {kind: karate_club}
problem: {kind: elastic_net, lambda: 0.1, kappa: 0.5}
method:  {kind: sdca}
