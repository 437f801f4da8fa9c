"""The totals of each case of a calendar, which several parts of the page describe."""

import math
from dataclasses import dataclass

import pandas as pd

from rabbi_cli.plotting.study import Study, caption, groups

#: What the page calls the bookings of the log.
ACTUAL = "Actual bookings"
#: A capacity may be the real one if it lacks room for at most this share of the actual bookings.
#: A seller who overbooks has a few more.
_MAX_SHARE_WITHOUT_ROOM = 0.02


@dataclass(frozen=True)
class CalendarCase:
    """The results of one case of a calendar."""

    title: str
    weeks: pd.DataFrame  #: its rows of `Study.weeks`
    totals: pd.DataFrame  #: the sums of those rows by policy, the best first
    dates: pd.DataFrame  #: the capacity and the actual occupancy of all the pools, by date

    @property
    def week_count(self) -> int:
        """The number of weeks of the backtest."""
        return int(self.weeks["episode"].nunique())

    @property
    def benchmarks(self) -> pd.Series:
        """A row of `totals`, to read those of hindsight and the log, which all policies share."""
        return self.totals.iloc[0]

    @property
    def has_estimate(self) -> bool:
        """Whether turned-away requests were played."""
        return bool(self.benchmarks["turned_away"] > 0)

    @property
    def estimated_share(self) -> float:
        """The share of the demand that is estimated, in nights or hours that weren't cancelled."""
        estimated = self.benchmarks["turned_away_use"]
        return float(estimated / (estimated + self.benchmarks["log_use"])) if estimated else 0.0

    @property
    def units_without_room(self) -> pd.Series:
        """By how many units the actual bookings exceed the capacity, on each date."""
        return (self.dates["log_occupied"] - self.dates["capacity"]).clip(lower=0)

    @property
    def has_room(self) -> bool:
        """Whether the capacity has room for the actual bookings, as a real capacity has."""
        occupied = self.dates["log_occupied"].sum()
        fits_in_total = self.units_without_room.sum() <= _MAX_SHARE_WITHOUT_ROOM * occupied
        # The pools together may have room while one of them hasn't. The optimum shows that.
        actual = self.benchmarks["log_reward"]
        out_of_reach = actual - self.benchmarks["hindsight"]
        fits_each_pool = out_of_reach <= _MAX_SHARE_WITHOUT_ROOM * actual
        return bool(actual > 0 and fits_in_total and fits_each_pool)

    def share_of_actual(self, reward: float) -> float:
        """Return a reward as a share of what the actual bookings earned, or NaN if that is 0."""
        actual = self.benchmarks["log_reward"]
        return reward / actual if actual else math.nan


def calendar_cases(study: Study) -> list[CalendarCase]:
    """Return the cases of a calendar's results."""
    cases = []
    for (key_values, weeks), (_, occupancy) in zip(
        groups(study.weeks, study.varying), groups(study.occupancy, study.varying), strict=True
    ):
        of_one_policy = occupancy[occupancy["policy"] == occupancy["policy"].iloc[0]]
        dates = of_one_policy.groupby("date")[["capacity", "log_occupied"]].sum()
        cases.append(CalendarCase(caption(key_values), weeks, policy_totals(study, weeks), dates))
    return cases


def policy_totals(study: Study, weeks: pd.DataFrame) -> pd.DataFrame:
    """Return a row of sums for each policy, the best first."""
    by_policy = weeks.drop(columns=study.dimensions).groupby("policy", sort=False)
    totals = by_policy.sum(numeric_only=True)
    return totals.sort_values("reward", ascending=False, kind="stable")
