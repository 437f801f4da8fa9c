# A run of a few seconds, to check that everything works.
description: A small multi-secretary problem.
episodes: 20
problem: {kind: secretary, horizon: 40, capacity: 20, rewards: [10, 6, 2]}
arrivals: {kind: iid, probabilities: [0.3, 0.3, 0.4]}
scaling: [1, 2, 4]
traces: [1, inf]
policies: [rabbi, greedy]
