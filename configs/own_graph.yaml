# A graph and its costs from files: eight depots share 100 units, and only neighbours talk.
graph:   {file: data/depots.csv}
problem: {kind: xiao_boyd, file: data/depot_costs.csv, total: 100}
method:  {kind: rcd, tau: 3}
record:  {messages: true}
