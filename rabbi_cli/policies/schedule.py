"""The schedule on which a policy replans."""

from collections.abc import Iterable

import numpy as np

from rabbi_cli.model.requests import Requests


class Schedule:
    """The periods in which a plan is due.

    The plan is made when the next request arrives, since the stock doesn't change until then.
    """

    def __init__(self, periods: Iterable[int], batch_size: int) -> None:
        self.periods = np.array(sorted(set(periods)))
        #: The index in `periods` of each episode's latest plan.
        self.stage = np.full(batch_size, -1)

    def due(self, requests: Requests) -> Requests | None:
        """Return the requests that need a new plan, each with the period in which it was due."""
        stage = np.searchsorted(self.periods, requests.period, side="right") - 1
        new = stage != self.stage[requests.batch_index]
        if not new.any():
            return None
        self.stage[requests.batch_index] = stage
        due = requests.subset(new)
        due.period = self.periods[stage[new]]
        return due
