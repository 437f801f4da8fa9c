"""How a problem is run: as separate episodes, or as one calendar."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from rabbi_cli.model.problem import Problem
from rabbi_cli.runner.calendar_jobs import CalendarHindsightJob, CalendarPolicyJob
from rabbi_cli.runner.calendar_replay import calendar_rows
from rabbi_cli.runner.episode_replay import episode_rows
from rabbi_cli.runner.jobs import HindsightJob, PolicyJob


class JobKinds(NamedTuple):
    hindsight: type[HindsightJob]
    policy: type[PolicyJob]
    #: The header and the rows of `rabbi replay`, for a job and an episode.
    replay_rows: Callable[[PolicyJob, int], Iterator[list[Any]]]


_EPISODES = JobKinds(HindsightJob, PolicyJob, episode_rows)
_CALENDAR = JobKinds(CalendarHindsightJob, CalendarPolicyJob, calendar_rows)


def job_kinds(problem: Problem) -> JobKinds:
    return _EPISODES if problem.calendar is None else _CALENDAR
