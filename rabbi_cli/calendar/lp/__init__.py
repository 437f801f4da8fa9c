"""The LP of a calendar, on a window of its periods.

`relaxation` is RABBI's LP for a request. It takes its columns from `trace_demand`, and `window`
solves it, usually as a `flow`.
"""
