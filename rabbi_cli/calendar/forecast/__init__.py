"""The forecast of a calendar's remaining demand.

`forecaster` makes it from these parts: `seasons`, `cancellations`, `pace` and `ceiling`. Each has a
class of parameters, whose defaults were chosen on synthetic logs (`benchmarks/made_up_logs.py`) and
on only the first year of a hotel's log.
"""
