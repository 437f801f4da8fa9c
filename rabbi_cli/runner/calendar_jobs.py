"""The jobs for a calendar. Its single episode can't be split, and has one result per week."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rabbi_cli.calendar.backtest import benchmark_figures, policy_figures
from rabbi_cli.calendar.log import REPORTED
from rabbi_cli.readers.times import DAY, date_texts
from rabbi_cli.results.sums import Arrays
from rabbi_cli.runner.batch_sizes import Stopwatch
from rabbi_cli.runner.jobs import HindsightJob, PolicyJob
from rabbi_cli.simulation.hindsight import time_limit_advice
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.columns import OCCUPANCY_COLUMNS, WEEK_COLUMNS
from rabbi_cli.support.errors import EpisodeError, TimeLimitError


class CalendarHindsightJob(HindsightJob):
    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        try:
            return _of_one_episode(benchmark_figures(self.setting, episodes.start))
        except TimeLimitError:
            raise EpisodeError(0, time_limit_advice(self.setting)) from None


class CalendarPolicyJob(PolicyJob):
    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        figures = policy_figures(self.setting, self.policy, episodes.start, self.traces)
        return _of_one_episode(figures | {"control_variate": 0 * figures["reward"]})

    def extra_tables(self, column: Callable[[str], Floats]) -> dict[str, dict[str, Any]]:
        """The rows of weeks.csv and occupancy.csv."""
        log = self.setting.bookings
        weeks = {name: column(name) for name in WEEK_COLUMNS[WEEK_COLUMNS.index("use") :]}
        dates = date_texts(log.mondays(REPORTED)[0] + DAY * np.arange(7 * len(log.labels)))
        occupancy = {
            "resource": [pool for pool in log.problem.resources for _ in dates],
            "date": dates * len(log.problem.resources),
            "capacity": np.repeat(log.problem.capacity, len(dates)),
        } | {name: column(name) for name in OCCUPANCY_COLUMNS if name.endswith("occupied")}
        return {"weeks": {**weeks, "episode": log.labels}, "occupancy": occupancy}


def _of_one_episode(figures: Arrays) -> Arrays:
    return {name: values[None] for name, values in figures.items()}
