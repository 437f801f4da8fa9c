# Figure 2 (a) and (b) of the paper, which doesn't give the instance's parameters. Rewards were
# drawn once, uniformly from 1 to 10 with a quarter of the pairs not allowed, and durations from 5
# to 20. The draw left one type without an option. The six units can serve about half of the demand
# of the other types.
description: Matching with reusable resources, as a function of the number of traces.
episodes: 30
solver: auto
problem:
  kind: matching
  horizon: 200
  capacity: [2, 2, 2]
  rewards: [[8, 0, 4], [7, 0, 8], [0, 0, 0], [10, 1, 0], [8, 1, 7], [9, 0, 3]]
  durations: [12, 19, 20, 17, 18, 9]
instances:
  stationary:
    arrivals: {kind: iid, probabilities: [1/6, 1/6, 1/6, 1/6, 1/6, 1/6]}
  time-varying:
    arrivals:
      {kind: sinusoidal, offset: 1.2, frequency: [1, 2, 2, 1, 1, 2], phase: [0, 1, 2, 3, 4, 5]}
traces: [1, 2, 5, 10, inf]
policies:
  - {kind: rabbi, label: RABBI}
  - {kind: adp, label: ADP, tune: {theta: [0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5]}}
  - lookahead
baseline: ADP
