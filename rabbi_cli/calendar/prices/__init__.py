"""The bid prices of a calendar's periods.

`duals` has those of `bid_price`, and `expected` has those of `lookahead`, which are a mean of
`period_prices` and `lp_prices`. Both compute and keep them in `blocks` of periods.
"""
