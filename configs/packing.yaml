# The instance in the RABBI authors' own experiments.
description: Online packing with two resources, and the standard re-solving baselines.
episodes: 500
problem:
  kind: packing
  horizon: 200
  capacity: [40, 40]
  rewards: [10, 6, 10, 5, 9, 8]
  uses: [[1, 0], [1, 0], [0, 1], [0, 1], [1, 1], [1, 1]]
arrivals: {kind: iid, probabilities: [0.2, 0.2, 0.2, 0.2, 0.1, 0.1]}
scaling: [1, 2, 5, 10, 20]
traces: [1, inf]
policies:
  - rabbi
  - {kind: randomized, resolve: always}
  - {kind: randomized, resolve: infrequent}
  - {kind: randomized, resolve: never}
baseline: rabbi
