# Figure 3 of the paper, which gives the problem sizes and the mean durations (3, 6 and 10). The
# rest was drawn once: each type uses each resource with probability 1/2, rewards are uniform from 1
# to 10, and each type has a duration around the given mean. Each capacity is half of the resource's
# mean load, rounded, and at least 1.
description: Packing with reusable resources, as a function of the number of traces.
episodes: 30
solver: auto
problem: {kind: packing, horizon: 200}
instances:
  low usage:
    problem:
      capacity: [1, 1]
      rewards: [8, 9, 3, 4, 8, 4]
      uses: [[1, 0], [1, 1], [1, 1], [0, 1], [1, 0], [1, 0]]
      durations: [3, 2, 3, 2, 5, 3]
    arrivals: {kind: iid, probabilities: [1/6, 1/6, 1/6, 1/6, 1/6, 1/6]}
  medium usage:
    problem:
      capacity: [2, 1, 1, 1]
      rewards: [4, 3, 5, 2, 2, 10, 3]
      uses: [[0, 1, 1, 0], [1, 0, 0, 0], [1, 1, 0, 1], [0, 1, 1, 0], [0, 0, 0, 1], [1, 1, 0, 0],
             [1, 0, 0, 1]]
      durations: [5, 7, 3, 9, 7, 2, 9]
    arrivals: {kind: iid, probabilities: [1/7, 1/7, 1/7, 1/7, 1/7, 1/7, 1/7]}
  high usage:
    problem:
      capacity: [2, 1, 3, 2, 2, 4, 2]
      rewards: [2, 2, 2, 4, 2]
      uses: [[0, 0, 0, 0, 1, 0, 1], [1, 1, 0, 0, 1, 1, 1], [0, 0, 1, 1, 0, 0, 1],
             [1, 0, 1, 1, 0, 1, 0], [0, 0, 1, 0, 0, 1, 0]]
      durations: [9, 10, 5, 14, 12]
    arrivals: {kind: iid, probabilities: [0.2, 0.2, 0.2, 0.2, 0.2]}
traces: [1, 2, 5, 10, inf]
policies:
  - {kind: rabbi, label: RABBI}
  - greedy
