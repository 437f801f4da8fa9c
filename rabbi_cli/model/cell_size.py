"""The size of a cell of the grid, from which a policy tells whether it supports the cell."""

from dataclasses import dataclass

from rabbi_cli.model.problem import Problem


@dataclass(frozen=True)
class CellSize:
    problem: Problem
    requests: int  #: the most in one episode
    demand_entries: float  #: about how many (period, type) pairs have demand in a history
    exact: bool  #: whether the history is a model's expectation
    multiple_per_period: bool  #: whether a period may hold several requests
    #: The share of the requests in each quarter of the horizon, where they are on record.
    quarters: tuple[float, ...] = ()
    #: About how many requests `History.sample` has, where requests have their own values.
    sample_size: float = 0
