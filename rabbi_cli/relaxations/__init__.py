"""The linear programs of a problem.

Start with `protocol`, which says what they answer, and `registry`, which chooses one for a problem.

- `static` is the LP for fixed values, `sampled` for per-request values, and `timed` for reusable
  stock. They are built from `program`, and the last two are batched by `episode_programs`.
- `probing` and `offers` are the LPs of those dynamics.
- `objective` perturbs an LP so that its solution is unique.
- `planned` is what a policy reads of a plan, and `history_lp` gives it prices.
"""
