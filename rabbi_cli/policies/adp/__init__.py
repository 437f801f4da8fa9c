"""`adp`: linear value functions for reusable stock.

`policy` decides by the `unit_values`, which `recursion` computes. `lookahead` follows the same rule
in its simulated futures.
"""
