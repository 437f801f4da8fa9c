# Rewards were drawn once, uniformly from 1 to 10, with a quarter of the pairs not allowed.
description: Online matching. There is stock for 60% of the requests.
episodes: 200
solver: auto
problem:
  kind: matching
  horizon: 100
  capacity: [20, 20, 20]
  rewards: [[1, 0, 8], [6, 0, 0], [2, 0, 5], [4, 0, 9], [6, 0, 8], [6, 10, 8]]
arrivals: {kind: iid, probabilities: [1/6, 1/6, 1/6, 1/6, 1/6, 1/6]}
scaling: [1, 2, 5, 10, 20, 50]
traces: [1, inf]
policies: [rabbi, randomized, greedy]
