"""From a spec to its tables: the grid, its tasks, and who runs them."""
