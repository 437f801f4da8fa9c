"""The size of a cell of the grid, from which a policy decides whether it can run the cell."""

from dataclasses import dataclass
from typing import NamedTuple

from rabbi_cli.model.problem import Problem


class CalendarSpan(NamedTuple):
    """How far back a calendar's history reaches, in periods."""

    lag: float
    periods: float  #: from the log's first start to its last request


@dataclass(frozen=True)
class CellSize:
    problem: Problem
    requests: int  #: the maximum number in one episode
    demand_entries: float  #: about how many (period, type) pairs have demand in a history
    exact: bool  #: whether the history is a model's expectation
    multiple_per_period: bool  #: whether a period may have several requests
    #: The share of the requests in each quarter of the horizon, if a log records them.
    quarters: tuple[float, ...] = ()
    #: About how many requests `History.sample` has, if there are per-request values.
    sample_size: float = 0
    calendar_span: CalendarSpan | None = None
