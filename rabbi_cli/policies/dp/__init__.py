"""`dp`: the dynamic program on the history's demand.

`policy` decides by a `value_table`, which has a value for each period and each of the `states`.
The kernels in `bellman` fill it in.
"""
