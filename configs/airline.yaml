# Topaloglu's network revenue management instances. Set RABBI_DATA to a folder with the files in
# airline/; the docs say where they are published.
description: Airline networks with one hub, from one trace to the full model.
episodes: 100
solver: auto
problem: {kind: airline, path: "${RABBI_DATA}/airline/rm_*.txt"}
traces: [1, 5, inf]
policies: [greedy, rabbi, bid_price, decomposition, lookahead]
