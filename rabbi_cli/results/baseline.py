"""A finished run's gains, measured against another baseline than its spec's."""

import pandas as pd

from rabbi_cli.plotting.study import dimensions_of
from rabbi_cli.results.cell_result import difference
from rabbi_cli.results.csv_tables import table_of_rows
from rabbi_cli.results.run_record import RunRecord
from rabbi_cli.results.statistics import UNKNOWN, Sampling, mean

_GAIN_COLUMNS = ("gain", "gain_low", "gain_high")


def with_baseline(
    run: RunRecord, tables: dict[str, pd.DataFrame], label: str
) -> tuple[RunRecord, dict[str, pd.DataFrame]]:
    """Return a run and its tables as they would be if the spec had `baseline: label`."""
    cells = [cell | {"baseline": label} for cell in run["cells"]]
    gains = _gains(run, tables, label)
    regret = tables["regret"].assign(**{name: gains[name].to_numpy() for name in _GAIN_COLUMNS})
    return run | {"baseline": label, "cells": cells}, tables | {"regret": regret}


def _gains(run: RunRecord, tables: dict[str, pd.DataFrame], label: str) -> pd.DataFrame:
    """Return the gain of each row of `regret`, which is unknown where the baseline didn't run."""
    keys = [*dimensions_of(run), "policy"]
    positions_of = tables["episodes"].groupby(keys).indices
    rewards = tables["episodes"]["reward"].to_numpy(float)
    sampling = Sampling.of(run)

    gains = []
    for *case, policy in tables["regret"][keys].itertuples(index=False, name=None):
        if (*case, label) not in positions_of:
            gains.append(UNKNOWN)
            continue
        # The cells of a case have the same episodes, in the same order.
        own_rewards = rewards[positions_of[*case, policy]]
        baseline_rewards = rewards[positions_of[*case, label]]
        gains.append(mean(difference(own_rewards, baseline_rewards), sampling))
    return table_of_rows(_GAIN_COLUMNS, gains)
