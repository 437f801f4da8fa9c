"""Tell the user how far a run has got, and whether CBC makes it slow, from its measured pace."""

import time
from collections.abc import Callable

from rabbi_cli.runner.scheduler import Scheduler
from rabbi_cli.support.formatting import rough_duration
from rabbi_cli.support.log import notify

#: Called with the seconds of work that are done, and the estimated total.
ProgressCallback = Callable[[float, float], None]

#: An estimate looks at every job, so it is made only this often.
_ESTIMATE_SECONDS = 0.25
#: The user is told about other solvers if the jobs on CBC still need more seconds than this.
_SLOW_SECONDS = 120


class Progress:
    """Follows the rounds of one run, each of which has its own scheduler."""

    def __init__(self, callback: ProgressCallback | None) -> None:
        self._callback = callback
        self._schedulers: list[Scheduler] = []
        self._deferred_share = 0.0
        self._next_estimate = 0.0
        self._told_about_cbc = False

    def start_round(self, scheduler: Scheduler, deferred_share: float) -> None:
        """`deferred_share` is the work of later rounds, as a share of the work of this round."""
        self._schedulers.append(scheduler)
        self._deferred_share = deferred_share

    def update(self) -> None:
        """Report on the run, after a task has ended."""
        if time.monotonic() < self._next_estimate:
            return
        self._next_estimate = time.monotonic() + _ESTIMATE_SECONDS

        current = self._schedulers[-1]
        if self._callback is not None:
            done = sum(scheduler.seconds_done for scheduler in self._schedulers)
            left = current.seconds_left(current.jobs, guess=True)
            later_rounds = self._deferred_share * (current.seconds_done + left)
            self._callback(done, done + left + later_rounds)
        if not self._told_about_cbc and not current.is_measuring:
            self._tell_if_slow_on_cbc(current)

    def _tell_if_slow_on_cbc(self, scheduler: Scheduler) -> None:
        on_cbc = [job for job in scheduler.jobs if job.solves_lps_on_cbc]
        if scheduler.seconds_left(on_cbc) / scheduler.slots <= _SLOW_SECONDS:
            return
        duration = rough_duration(scheduler.seconds_left(scheduler.jobs) / scheduler.slots)
        notify(f"At its present pace, the rest of this run will take about {duration} on CBC.")
        notify("`solver: auto` may be much faster.")
        self._told_about_cbc = True
