"""Run a spec.

Its `grid` has a cell for each policy on each case. The `workload` lists the `jobs` that the cells
need, the `scheduler` splits those into `tasks`, and one of the `executors` runs them.
"""
