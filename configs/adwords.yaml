# Four advertisers bid on five keywords, and pay their bids from their budgets. The first advertiser
# has the highest bid on every keyword, and is the only bidder on the last one.
description: AdWords, with a fixed set of queries in random order.
episodes: 200
solver: auto
problem:
  kind: assignment
  horizon: 100
  capacity: [90, 70, 50, 40]
  rewards: &bids [[4, 3, 3, 2], [4, 3, 2, 0], [3, 2, 0, 2], [3, 2, 0, 0], [3, 0, 0, 0]]
  sizes: *bids
arrivals: {kind: permutation, counts: [20, 20, 20, 20, 20]}
scaling: [1, 2, 5, 10]
policies: [rabbi, msvv, balance, dual_descent, greedy]
