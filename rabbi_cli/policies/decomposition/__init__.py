"""`decomposition`: one dynamic program for each resource.

`policy` says when to plan, and how to decide by a plan. `programs` defines the programs' terms, and
`resource_values` solves them by sweeps over time. The kernel of a sweep is in `option_sweep` or
`offer_sweep`, which share `table_rows`. Per-request rewards are first split into `reward_bins`.
"""
