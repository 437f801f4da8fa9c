# With continuously distributed rewards, the best possible regret grows as log T (Bray; Lueker).
description: The multi-secretary problem with rewards that are uniform on (0, 1).
episodes: 200
solver: auto
problem: {kind: secretary, horizon: 100, capacity: 50, rewards: [{uniform: [0, 1]}]}
arrivals: {kind: iid, probabilities: [1]}
scaling: [1, 3, 10]
traces: [1, inf]
policies: [rabbi, dp, dual_descent]
