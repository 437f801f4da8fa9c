"""The bid prices of a calendar's periods.

`duals` has those of `bid_price`, and `expected` has those of `lookahead`. Both compute and keep
them in `blocks` of periods.
"""
