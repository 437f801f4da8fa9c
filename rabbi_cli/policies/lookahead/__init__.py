"""`lookahead`: the value of each action in sampled futures.

`policy` has `sampling` draw the futures, and a `Valuation` of `futures` value them. Each future is
`solved` by an LP unless the `kept_prices` settle the decision, or `matched` by the kernel in
`augmenting_paths`, or `simulated` by the kernel in `rollout`. On a calendar, `lookahead` is another
method, in `calendar.prices`.
"""
