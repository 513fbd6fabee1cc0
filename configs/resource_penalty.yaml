# Thirty agents share three resources, and the token carries each one's excess.
graph:   {kind: watts_strogatz, nodes: 30}
problem: {kind: resource_penalty, resources: 3, beta: 10}
