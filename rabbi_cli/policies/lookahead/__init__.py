"""`lookahead`: the value of each action in sampled futures.

`policy` has `sampling` draw the futures, and `futures` value them: by an LP or, with durations, by
the simulation in `rollout`. On a calendar, `lookahead` is another method, in `calendar.prices`.
"""
