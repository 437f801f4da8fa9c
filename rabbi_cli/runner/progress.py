"""How far a run has come, by the measured speed of its tasks."""

import logging
import time
from collections.abc import Callable

from rabbi_cli.experiment.load import Spec
from rabbi_cli.runner.scheduler import Scheduler

#: Told how many seconds of work are done, and how many there are thought to be.
ProgressCallback = Callable[[float, float], None]

#: An estimate looks at every job, so it is made only this often.
_ESTIMATE_SECONDS = 0.25
#: A run on CBC that has longer to go than this gets a warning.
_SLOW_SECONDS = 120


class Progress:
    def __init__(self, spec: Spec, callback: ProgressCallback) -> None:
        # Integer programs are slow with every solver, and the LP over offers has its own.
        settings = (setting for v in spec.variants for setting in v.settings.values())
        methods = {(s.solver, s.benchmark) for s in settings if not s.problem.dynamics.customers}
        self._may_warn, self._callback = ("cbc", "lp") in methods, callback
        self._schedulers: list[Scheduler] = []
        self._held_back = self._next_estimate = 0.0

    def start_round(self, scheduler: Scheduler, held_back: float) -> None:
        """`held_back` is the work of later rounds, as a share of this one's."""
        self._schedulers.append(scheduler)
        self._held_back = held_back

    def update(self) -> None:
        if time.monotonic() < self._next_estimate:
            return
        self._next_estimate, current = time.monotonic() + _ESTIMATE_SECONDS, self._schedulers[-1]
        done = sum(scheduler.seconds_done for scheduler in self._schedulers)
        left = current.seconds_left(guess=True)
        self._callback(done, done + left + self._held_back * (current.seconds_done + left))
        if self._may_warn and current.seconds_left(guess=False) / current.slots > _SLOW_SECONDS:
            self._may_warn = False
            message = "This will take minutes on CBC. `solver: auto` is much faster."
            logging.getLogger("rabbi").warning(message)
