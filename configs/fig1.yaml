# Figure 1 of the paper. The paper gives the horizon, the capacity and the number of types. The
# rewards and the sinusoids were chosen for this project.
description: The multi-secretary problem with time-varying arrivals and one historical trace.
episodes: 200
solver: cbc
problem: {kind: secretary, horizon: 100, capacity: 60, rewards: [10, 7, 4, 1]}
arrivals: {kind: sinusoidal, offset: 1.5, frequency: [1, 2, 3, 1], phase: [0, 1, 2, 3]}
scaling: [1, 2, 5, 10, 20, 50]
traces: 1
policies:
  - {kind: rabbi, label: RABBI}
  - {kind: dp, ties: scores, label: DP with score ties}
  - {kind: dp, ties: random, label: DP with random ties}
  - kind: djsw
    label: DJSW
    tune: {epsilon: [1/2, 1/4, 1/8, 1/16, 1/32, 1/64, 1/128, 1/256, 1/512]}
  - kind: djsw
    history: true
    label: DJSW with history
    tune: {epsilon: [1/2, 1/4, 1/8, 1/16, 1/32, 1/64, 1/128]}
baseline: RABBI
