# Rewards were drawn once, uniformly from 5 to 20, and sizes from 1 to 4.
description: Generalised assignment. The bins hold about half of the demand.
episodes: 200
solver: auto
problem:
  kind: assignment
  horizon: 100
  capacity: [35, 35, 35]
  rewards: [[7, 19, 7], [20, 15, 5], [7, 20, 12], [19, 13, 11], [7, 11, 6]]
  sizes: [[1, 3, 2], [3, 2, 4], [1, 2, 4], [3, 1, 2], [1, 1, 4]]
arrivals: {kind: iid, probabilities: [0.2, 0.2, 0.2, 0.2, 0.2]}
scaling: [1, 2, 5, 10, 20, 50]
traces: [1, inf]
policies: [rabbi, randomized, greedy]
