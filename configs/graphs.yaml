# A public benchmark of online matching. Set RABBI_DATA to a folder with the files in matching/; the
# docs say where they are published. A graph of n nodes has n periods and a chance of 1/n per type.
description: Online matching on three real graphs, with one trace and with the true model.
episodes: 20
solver: auto
problem: {kind: matching, capacity: 1}
instances:
  caltech36:
    problem: {path: "${RABBI_DATA}/matching/caltech36.csv", horizon: 769}
    arrivals: {kind: iid, probabilities: 1/769}
  beause:
    problem: {path: "${RABBI_DATA}/matching/beause.csv", horizon: 507}
    arrivals: {kind: iid, probabilities: 1/507}
  ce_gn:
    problem: {path: "${RABBI_DATA}/matching/ce_gn.csv", horizon: 2220}
    arrivals: {kind: iid, probabilities: 1/2220}
traces: [1, inf]
policies: [lookahead, ranking, greedy]
baseline: ranking
