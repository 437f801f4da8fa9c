# A textbook single-leg problem (Gallego and Topaloglu, "Revenue Management and Pricing Analytics").
# Each fare class books in its own period, from the lowest fare up, and has Poisson demand.
description: Five fares on one leg, where the lowest fare books first.
episodes: 2000
solver: auto
problem: {kind: secretary, horizon: 5, capacity: 100, rewards: [100, 60, 40, 35, 15]}
arrivals:
  kind: poisson
  rates: [[0, 0, 0, 0, 120], [0, 0, 0, 55, 0], [0, 0, 50, 0, 0], [0, 40, 0, 0, 0], [15, 0, 0, 0, 0]]
sweep: {problem.capacity: [100, 200]}
traces: [1, inf]
policies: [{kind: emsr, variant: b}, {kind: emsr, variant: a}, decomposition, rabbi]
