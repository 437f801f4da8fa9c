# Example 4.4 of the paper: a coin flip chooses the model of each trace, so half of the time the
# history comes from a different model than the episode.
description: Arrivals from one of two models, drawn for each trace.
episodes: 200
solver: auto
problem: {kind: secretary, horizon: 100, capacity: 60, rewards: [10, 7, 4, 1]}
arrivals:
  kind: mixture
  components:
    - {kind: iid, probabilities: [0.4, 0.4, 0.1, 0.1]}
    - {kind: iid, probabilities: [0.1, 0.1, 0.4, 0.4]}
  weights: [0.5, 0.5]
scaling: [1, 2, 5, 10, 20, 50]
policies: [rabbi, greedy]
