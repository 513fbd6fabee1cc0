# The nodes vote for the largest gradient. Compare the hops in the summary with all the messages.
graph:   {kind: tree, nodes: 20}
problem: {kind: ridge}
method:  {kind: greedy_cd}
