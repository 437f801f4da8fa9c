# Tests the paper's claim about reusable resources over a range of capacities and loads. Each sweep
# point has five random matching problems with four resources and six types. At a load of 1, the
# number of units equals the mean demand.
description: Matching with reusable resources, on random instances of each capacity and load.
episodes: 10
solver: auto
generate: {function: "reusable_instances.py:make", count: 5}
sweep:
  generate.params.units: [4, 12, 32]
  generate.params.load: [0.5, 1, 2, 4]
traces: [1, inf]
policies:
  - {kind: rabbi, label: RABBI}
  - {kind: adp, label: ADP, tune: {theta: [0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5]}}
  - greedy
baseline: ADP
