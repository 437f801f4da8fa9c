# The first random input model of Li and Ye, "Online Linear Programming" (2022).
description: An online LP in which each request has its own reward and amounts.
episodes: 100
solver: auto
problem:
  kind: packing
  horizon: 100
  capacity: [25, 25, 25, 25]
  rewards: [{uniform: [0, 10]}]
  uses: [[&amount {uniform: [-0.5, 1]}, *amount, *amount, *amount]]
arrivals: {kind: iid, probabilities: [1]}
scaling: [1, 2, 5]
policies: [rabbi, lookahead, bid_price, dual_descent, greedy]
