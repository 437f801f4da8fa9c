"""A calendar's jobs. Its one episode can't be cut, and has an entry for each week."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rabbi_cli.arrivals.booking_log import REPORTED, BookingLog
from rabbi_cli.model.arrays import Floats
from rabbi_cli.results.sums import Arrays
from rabbi_cli.results.tables import CellResult
from rabbi_cli.runner.batch_sizes import Stopwatch
from rabbi_cli.runner.jobs import HindsightJob, PolicyJob
from rabbi_cli.simulation.backtest import benchmark_figures, policy_figures
from rabbi_cli.simulation.hindsight import time_limit_advice
from rabbi_cli.support.columns import OCCUPANCY_COLUMNS, WEEK_COLUMNS
from rabbi_cli.support.errors import EpisodeError, TimeLimitError
from rabbi_cli.support.times import DAY, date_texts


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


def _of_one_episode(figures: Arrays) -> Arrays:
    return {name: values[None] for name, values in figures.items()}


def with_calendar_figures(
    result: CellResult, log: BookingLog, figure: Callable[[str], Floats]
) -> CellResult:
    """A cell's result with its weeks and dates. `figure` gives a job's array by its name."""
    weeks = {name: figure(name) for name in WEEK_COLUMNS[WEEK_COLUMNS.index("use") :]}
    dates = date_texts(log.mondays(REPORTED)[0] + DAY * np.arange(7 * len(result.episodes)))
    occupancy = {
        "resource": [pool for pool in log.problem.resources for _ in dates],
        "date": dates * len(log.problem.resources),
        "capacity": np.repeat(log.problem.capacity, len(dates)),
    } | {name: figure(name) for name in OCCUPANCY_COLUMNS if name.endswith("occupied")}
    details: dict[str, Any] = {
        "weeks": weeks | {"episode": result.episodes},
        "occupancy": occupancy,
    }
    return replace(result, details=result.details | details)
