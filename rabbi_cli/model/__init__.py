"""Data types built on NumPy: problems, traces, histories, stock and random streams."""
