# The hindsight optimum knows every duration and no policy does, so regret grows with the horizon.
# At a scale of 2, the best policy that can't see the durations earns 135.8.
description: Four reusable units, each held for a hidden, geometrically distributed duration.
episodes: 50
solver: auto
problem:
  kind: secretary
  horizon: 100
  capacity: 4
  rewards: [2, 1]
  durations: [{geometric: 10}, {geometric: 10}]
arrivals: {kind: iid, probabilities: [0.5, 0.5]}
scaling: [1, 2, 4]
policies: [rabbi, adp, lookahead, greedy]
