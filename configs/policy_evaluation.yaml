# The values of a machine's states under one maintenance policy. The transitions are the graph.
problem: {kind: policy_evaluation, file: data/machine.csv, discount: 0.9}
