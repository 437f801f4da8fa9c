"""Which cases a figure or a table shows, if it has room for only a few."""

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import Study


def chosen_cases(study: Study, table: pd.DataFrame, max_cases: int) -> pd.DataFrame:
    """Return the rows at the longest horizon and, if there are too many cases, the smallest K.

    If there are still too many, evenly spaced cases are chosen, from the first to the last.
    """
    for name in study.horizon_dimensions:
        if name != "instance":
            at_longest_horizon = table.loc[table["horizon"].idxmax(), name]
            table = table[table[name] == at_longest_horizon]
    if table.groupby(study.dimensions).ngroups > max_cases:
        # At K = 0 most policies are skipped, so it is chosen only if there is no other.
        positive = [traces for traces in table["traces"].unique() if traces > 0]
        table = table[table["traces"] == min(positive, default=0)]
    case_number = table.groupby(study.dimensions, sort=False).ngroup()
    evenly_spaced = np.linspace(0, case_number.max(), max_cases).round()
    return table[case_number.isin(evenly_spaced)]
