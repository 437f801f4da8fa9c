# The three types of `probing.yaml` on two resources. The long shot needs a unit of each.
description: Online probing on several resources.
episodes: 400
solver: auto
problem:
  kind: probing
  horizon: 100
  capacity: [20, 25]
  uses: [[1, 0], [0, 1], [1, 1]]
  probes: 30
  rewards: [[5, 7], [2, 10], [1, 20]]
  chances: [[0.5, 0.5], [0.6, 0.4], [0.85, 0.15]]
arrivals: {kind: iid, probabilities: [0.3, 0.4, 0.3]}
scaling: [1, 2, 5, 10, 20, 50]
traces: [1, inf]
policies: [rabbi, greedy]
