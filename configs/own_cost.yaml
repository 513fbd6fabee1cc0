# Costs written in Python. No optimum is known, so the run stops when the prices have evened out.
graph:   {kind: watts_strogatz, nodes: 200}
problem: {kind: python, file: own_cost.py, parameters: {stiffness: 0.1}, total: 50}
