# Three types: a safe one, a gamble and a long shot. There is stock for 40% of the requests, and
# probes for 30%.
description: Online probing. A request's value is hidden unless a probe is spent on it.
episodes: 400
solver: auto
problem:
  kind: probing
  horizon: 100
  capacity: 40
  probes: 30
  rewards: [[5, 7], [2, 10], [1, 20]]
  chances: [[0.5, 0.5], [0.6, 0.4], [0.85, 0.15]]
arrivals: {kind: iid, probabilities: [0.3, 0.4, 0.3]}
scaling: [1, 2, 5, 10, 20, 50]
traces: [1, inf]
policies: [rabbi, greedy]
