"""The LPs of a problem, and the solvers behind them."""
