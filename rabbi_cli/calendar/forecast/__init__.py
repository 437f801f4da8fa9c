"""The forecast of a calendar's remaining demand.

`forecaster` makes it from three parts: `seasons`, `cancellations` and `pace`. Each part has a class
of parameters, whose defaults were chosen on synthetic logs (`benchmarks/made_up_logs.py`), and on
only the first year of a hotel's log.
"""
