# Example 4.6 of the paper: a hidden Markov chain that changes state with probability delta.
description: Arrivals that follow a hidden two-state chain. A smaller delta means slower mixing.
episodes: 200
solver: auto
problem: {kind: secretary, horizon: 100, capacity: 60, rewards: [10, 7, 4, 1]}
arrivals:
  kind: markov
  transition: [[0.5, 0.5], [0.5, 0.5]]
  probabilities: [[0.4, 0.4, 0.1, 0.1], [0.1, 0.1, 0.4, 0.4]]
sweep:
  delta:
    0.5: {arrivals.transition: [[0.5, 0.5], [0.5, 0.5]]}
    0.1: {arrivals.transition: [[0.9, 0.1], [0.1, 0.9]]}
    0.02: {arrivals.transition: [[0.98, 0.02], [0.02, 0.98]]}
    0.005: {arrivals.transition: [[0.995, 0.005], [0.005, 0.995]]}
scaling: [1, 2, 5, 10, 20, 50]
policies: [rabbi, greedy]
