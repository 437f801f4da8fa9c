"""Tell the user early how long a slow run will take on CBC, and how long with `solver: auto`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from rabbi_cli.relaxations.program import AllocationProgram
from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.runner.jobs import Job, PolicyJob
from rabbi_cli.runner.scheduler import Scheduler
from rabbi_cli.runner.timing import seconds_on
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.solvers.protocol import suits_dense
from rabbi_cli.support.errors import EpisodeError, RunError
from rabbi_cli.support.formatting import joined, rough_duration
from rabbi_cli.support.log import notify

#: Fewer decisions than this aren't worth timing, even if each starts a CBC process.
_MIN_DECISIONS = 2000
#: The notice is shown if the estimated seconds exceed these limits, before or during the run.
_SLOW_BEFORE_RUN, _SLOW_DURING_RUN = 10, 120
#: Roughly the time that a command takes to start and to write its tables.
_START_SECONDS = 1
#: Timing ignores these errors, because the run itself reports them with the cell and episode.
_FAILURES = (EpisodeError, RunError, MemoryError, OSError)


class CbcNotice:
    """Shows the notice at most once per run."""

    def __init__(self) -> None:
        self._shown = self._on_cbc = False
        self._advance_estimate = 0.0
        #: The episodes to run for each job that solves an LP on CBC at every request.
        self._solving: dict[PolicyJob, Sequence[range]] = {}

    def before_round(
        self, work: Mapping[Job, Sequence[range]], executor: Executor, deferred_share: float
    ) -> None:
        """If CBC needs a process for each decision, time a few decisions before any task starts.

        `deferred_share` is the work of later rounds, as a share of the work of this round.
        """
        self._solving = {
            job: spans
            for job, spans in work.items()
            if isinstance(job, PolicyJob)
            and job.policy.solves_at_each_request()
            and _uses_cbc(job.setting)
            and job.setting.summary.policy_solver == "cbc"
        }
        # Integer programs are slow with every solver.
        with_lps = (job.setting for job in work if job.setting.benchmark == "lp")
        self._on_cbc = bool(self._solving) or any(map(_uses_cbc, with_lps))
        slow = {job: spans for job, spans in self._solving.items() if _has_large_lp(job.setting)}
        episodes, self._advance_estimate = (
            {job: sum(map(len, spans)) for job, spans in slow.items()},
            0.0,
        )
        if self._shown or sum(job.steps * episodes[job] for job in slow) < _MIN_DECISIONS:
            return
        share = 1 / min(executor.max_slots(), sum(episodes.values()))
        if any(job.steps and job not in slow for job in work):
            kinds = sorted({f"`{job.policy.kind}`" for job in slow})
            subject = f"{joined(kinds)} alone"
        else:
            subject, share = "This run", share * (1 + deferred_share)
        with suppress(*_FAILURES):
            self._advance_estimate = seconds_on("cbc", slow)
            if (seconds := share * self._advance_estimate) > _SLOW_BEFORE_RUN:
                self._notify_time(subject, seconds, ", which starts a process for each decision")
                _notify_time_on_auto(share * seconds_on("auto", slow))

    def seconds_unmeasured(self, scheduler: Scheduler) -> float:
        """Return the advance estimate for the CBC jobs, or 0 once the scheduler has timed them."""
        waiting = self._advance_estimate and scheduler.seconds_left(guess=True, jobs=self._solving)
        unmeasured = waiting and not scheduler.seconds_left(guess=False, jobs=self._solving)
        return self._advance_estimate if unmeasured else 0.0

    def update(self, scheduler: Scheduler) -> None:
        """Show the notice if the measured speed predicts a long run.

        For jobs that weren't timed in advance, only the run itself shows how often CBC is called.
        """
        if self._shown or not self._on_cbc:
            return
        if (seconds := scheduler.seconds_left(guess=False) / scheduler.slots) <= _SLOW_DURING_RUN:
            return
        self._notify_time("At its present pace, the rest of this run", seconds, "")
        solving = scheduler.seconds_left(guess=False, jobs=self._solving) / scheduler.slots
        if solving < seconds / 2:
            notify("`solver: auto` may be much faster.")
            return
        with suppress(*_FAILURES):
            on_auto = seconds_on("auto", self._solving) / scheduler.slots
            _notify_time_on_auto(seconds - solving + on_auto)

    def _notify_time(self, subject: str, seconds: float, cause: str) -> None:
        self._shown = True
        notify(f"{subject} will take about {rough_duration(seconds)} on CBC{cause}.")


def _notify_time_on_auto(seconds: float) -> None:
    notify(f"With `solver: auto` it would take about {rough_duration(seconds + _START_SECONDS)}.")


def _uses_cbc(setting: Setting) -> bool:
    """Whether CBC is used. LPs over offers, and nearly all on calendars, have their own solvers."""
    problem = setting.problem
    return setting.solver == "cbc" and not (problem.dynamics.customers or problem.on_calendar)


def _has_large_lp(setting: Setting) -> bool:
    """Whether the LP is too large for caching CBC's bases to pay off."""
    problem = setting.problem
    return problem.reusable or not suits_dense(*AllocationProgram.static(problem).matrix.shape)
