"""Plain typed data on NumPy: problems, traces, histories, stock and random streams."""
