"""The size of a cell of the grid, from which a policy tells whether it supports the cell."""

from dataclasses import dataclass
from typing import Any

from rabbi_cli.model.problem import Problem


@dataclass(frozen=True)
class CellSize:
    """The size of a cell, from which a policy tells whether it can serve there and at what cost."""

    problem: Problem
    solver: Any
    requests: int  #: the most in one episode
    cells: float  #: about how many (period, type) pairs have demand in a history
    exact: bool  #: whether the history is a model's expectation
    crowded: bool  #: whether a period may hold several requests
    #: The share of a log's requests in each quarter of the horizon. A model has none.
    quarters: tuple[float, ...] = ()
