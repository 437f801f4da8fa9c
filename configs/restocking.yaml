# A shop with two goods. Customers buy one or both, suppliers offer a unit at a cost, and a trade
# swaps one good for the other. The shop opens either with stock or empty. In `balanced`, suppliers
# arrive as often as customers, so the shop often runs out, whereas the hindsight optimum can sell
# units that it only buys later.
description: Online packing in which some requests add stock, at a cost.
episodes: 400
solver: auto
problem:
  kind: packing
  horizon: 100
  types: [sell a, sell b, sell both, buy a, buy b, swap]
  rewards: [8, 6, 13, -3, -7, 1]
  uses: [[1, 0], [0, 1], [1, 1], [-1, 0], [0, -1], [1, -1]]
arrivals: {kind: iid, probabilities: [0.25, 0.25, 0.15, 0.15, 0.1, 0.1]}
instances:
  stocked: {problem: {capacity: [20, 15]}}
  empty: {problem: {capacity: [0, 0]}}
  balanced:
    problem: {capacity: [0, 0]}
    arrivals: {probabilities: [0.25, 0.25, 0, 0.25, 0.25, 0]}
scaling: [1, 2, 5, 10, 20, 50]
policies: [rabbi, bid_price]
