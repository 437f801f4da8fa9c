"""Tell the user how far a run has got, and whether CBC makes it slow, from its measured pace."""

import time
from collections.abc import Callable, Mapping

from rabbi_cli.runner.grid import Case
from rabbi_cli.runner.precision import Looks
from rabbi_cli.runner.precision_progress import open_case_lines
from rabbi_cli.runner.scheduler import Scheduler
from rabbi_cli.support.formatting import rough_duration
from rabbi_cli.support.log import notify

#: Called with the seconds of work that are done, the estimated total, and the lines that say how
#: far the cases are from their precision. The total is 0 until some work has been timed.
ProgressCallback = Callable[[float, float, list[str]], None]

#: An estimate looks at every job, so it is made only this often.
_ESTIMATE_SECONDS = 0.25
#: The user is told about other solvers if the jobs on CBC still need more seconds than this.
_SLOW_SECONDS = 120


class Progress:
    """Follows the rounds of one run."""

    def __init__(self, scheduler: Scheduler, callback: ProgressCallback | None) -> None:
        self._scheduler = scheduler
        self._callback = callback
        self._deferred_share = 0.0
        self._seconds_before_round = 0.0
        self._case_lines: list[str] = []
        self._next_estimate = 0.0
        self._told_about_cbc = False

    def start_round(self, deferred_share: float, open_cases: Mapping[Case, Looks]) -> None:
        """`deferred_share` is the work of later rounds, as a share of the work of this round."""
        self._deferred_share = deferred_share
        self._seconds_before_round = self._scheduler.seconds_done
        self._case_lines = open_case_lines(open_cases)
        self._call_back()

    def update(self) -> None:
        """Report on the run, after a task has ended."""
        if time.monotonic() < self._next_estimate:
            return
        self._next_estimate = time.monotonic() + _ESTIMATE_SECONDS

        self._call_back()
        if not self._told_about_cbc and not self._scheduler.is_measuring:
            self._tell_if_slow_on_cbc()

    def _call_back(self) -> None:
        if self._callback is None:
            return
        done = self._scheduler.seconds_done
        left = self._scheduler.seconds_left(self._scheduler.jobs, guess=True)
        self._callback(done, done + self._with_later_rounds(left), self._case_lines)

    def _with_later_rounds(self, left_in_round: float) -> float:
        """Return the seconds of work that are left in the whole run."""
        done_in_round = self._scheduler.seconds_done - self._seconds_before_round
        later_rounds = self._deferred_share * (done_in_round + left_in_round)
        return left_in_round + later_rounds

    def _tell_if_slow_on_cbc(self) -> None:
        scheduler = self._scheduler
        on_cbc = [job for job in scheduler.jobs if job.solves_lps_on_cbc]
        left_on_cbc = (1 + self._deferred_share) * scheduler.seconds_left(on_cbc)
        if left_on_cbc / scheduler.slots <= _SLOW_SECONDS:
            return
        left = self._with_later_rounds(scheduler.seconds_left(scheduler.jobs))
        duration = rough_duration(left / scheduler.slots)
        notify(f"At its present pace, the rest of this run will take about {duration} on CBC.")
        notify("`solver: auto` may be much faster.")
        self._told_about_cbc = True
