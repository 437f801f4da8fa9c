"""When a policy plans again."""

from collections.abc import Iterable

import numpy as np

from rabbi_cli.model.requests import Requests


class Schedule:
    """Periods in which a plan is due. It is made at the next request, with the same stock."""

    def __init__(self, periods: Iterable[int], episodes: int) -> None:
        self.periods = np.array(sorted(set(periods)))
        #: The place in `periods` of each episode's latest plan.
        self.stage = np.full(episodes, -1)

    def due(self, requests: Requests) -> Requests | None:
        """The requests that need a new plan, each with the period in which it fell due."""
        stage = np.searchsorted(self.periods, requests.period, side="right") - 1
        if not (new := stage != self.stage[requests.episode]).any():
            return None
        self.stage[requests.episode] = stage
        due = requests.only(new)
        due.period = self.periods[stage[new]]
        return due
