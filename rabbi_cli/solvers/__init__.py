"""The solvers of linear and integer programs, behind one protocol.

Start with `protocol`, which states the LP, and `registry`, which chooses a solver for it.

- `highs` and `cbc` call those solvers, and `basis_cache` saves most calls to CBC.
- `simplex` is the compiled dual simplex that `solver: auto` uses.
- `separate` gives each episode a CBC or HiGHS solver of its own.
- `scaling` and `wide_range` deal with numbers that a solver's tolerances don't suit.
- `offers` finds the best offer, and solves the LP over all offers.
"""
