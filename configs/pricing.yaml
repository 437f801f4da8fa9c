# Three prices, and stock for 30% of the periods. With a customer in every period, that equals the
# expected sales at the highest price. One trace is then as good as the model, and since periods are
# independent, `dp` is optimal.
description: Dynamic pricing. Each customer sees one posted price, and either buys or leaves.
episodes: 400
solver: auto
problem:
  kind: pricing
  horizon: 20
  capacity: 6
  prices: [1, 2, 3]
  chances: [[1, 0.7, 0.3]]
instances:
  every period: {arrivals: {kind: iid, probabilities: [1]}}
  four in five: {arrivals: {kind: iid, probabilities: [0.8]}}
scaling: [1, 2, 5, 10, 20, 50, 100]
policies: [rabbi, dp, randomized, bid_price, greedy]
baseline: dp
