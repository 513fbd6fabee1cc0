seed: 0
graph: {kind: star, seed: 0, component: all, directed: false, partition: auto, nodes: 4}
problem: {kind: consensus, seed: 0}
method: {kind: push_sum}
links:
  loss: 0.0
  protected: true
  delay: 0.001
  jitter: 0.0
  compute: 0.0
  outages:
  - {node: 0, start: 1, end: 8}
  link_downtime: 0.0
  node_downtime: 0.0
  outage_epochs: 1.0
  noise: 0.0
stop: {steps: 5}
record: {every: 1.0, messages: false, replay: 0}
checkpoint: {seconds: 60.0}
