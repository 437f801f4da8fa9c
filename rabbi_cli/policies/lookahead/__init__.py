"""`lookahead`: the value of each action in sampled futures."""
