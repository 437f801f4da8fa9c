"""Estimate the progress of a run from the measured speed of its tasks."""

import time
from collections.abc import Callable

from rabbi_cli.runner.cbc_notice import CbcNotice
from rabbi_cli.runner.scheduler import Scheduler

#: Called with the seconds of work that are done, and the estimated total.
ProgressCallback = Callable[[float, float], None]

#: An estimate looks at every job, so it is made only this often.
_ESTIMATE_SECONDS = 0.25


class Progress:
    def __init__(self, callback: ProgressCallback, notice: CbcNotice) -> None:
        self._callback, self._notice = callback, notice
        self._schedulers: list[Scheduler] = []
        self._deferred_share = self._next_estimate = 0.0

    def start_round(self, scheduler: Scheduler, deferred_share: float) -> None:
        """`deferred_share` is the work of later rounds, as a share of the work of this round."""
        self._schedulers.append(scheduler)
        self._deferred_share = deferred_share

    def update(self) -> None:
        if time.monotonic() < self._next_estimate:
            return
        self._next_estimate, current = time.monotonic() + _ESTIMATE_SECONDS, self._schedulers[-1]
        done = sum(scheduler.seconds_done for scheduler in self._schedulers)
        left = current.seconds_left(guess=True)
        later = self._deferred_share * (current.seconds_done + left)
        self._callback(done, done + left + later + self._notice.seconds_unmeasured(current))
        self._notice.update(current)
