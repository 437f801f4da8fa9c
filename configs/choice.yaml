# The parallel flights of Bront, Méndez-Díaz and Vulcano (2009). Three flights have two fares each,
# and a customer belongs to one of four segments, which the seller doesn't see.
description: Customer choice. Each customer sees a set of fares, and buys one of them or leaves.
episodes: 400
solver: auto
problem:
  kind: choice
  horizon: 300
  resources: [morning, afternoon, evening]
  rewards:
    {morning low: 400, morning high: 800, afternoon low: 500, afternoon high: 1000,
     evening low: 300, evening high: 600}
  uses: [[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1]]
  weights: [[0, 5, 0, 10, 0, 1], [5, 0, 1, 0, 10, 0], [10, 8, 6, 4, 3, 1], [8, 10, 4, 6, 1, 3]]
  no_purchase: [1, 5, 5, 1]
  shares: {customer: [0.2, 0.3, 0.4, 0.1]}
arrivals: {kind: iid, probabilities: [0.5]}
instances:
  72 seats: {problem: {capacity: [18, 30, 24]}}
  120 seats: {problem: {capacity: [30, 50, 40]}}
policies: [rabbi, decomposition, randomized, bid_price, greedy]
