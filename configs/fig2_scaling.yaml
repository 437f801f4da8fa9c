# Figure 2 (c) of the paper: the time-varying instance of fig2.yaml, over longer horizons.
description: Matching with reusable resources and one trace, as a function of the horizon.
episodes: 30
solver: auto
problem:
  kind: matching
  horizon: 100
  capacity: [2, 2, 2]
  rewards: [[8, 0, 4], [7, 0, 8], [0, 0, 0], [10, 1, 0], [8, 1, 7], [9, 0, 3]]
  durations: [12, 19, 20, 17, 18, 9]
arrivals: {kind: sinusoidal, offset: 1.2, frequency: [1, 2, 2, 1, 1, 2], phase: [0, 1, 2, 3, 4, 5]}
scaling: [1, 2, 4, 8]
traces: 1
policies:
  - {kind: rabbi, label: RABBI}
  - {kind: adp, label: ADP, tune: {theta: [0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5]}}
  - lookahead
baseline: ADP
