"""Decide when a command starts its workers. A small run would end before they were ready."""

import time
from dataclasses import dataclass

from rabbi_cli.runner.batch_sizes import TooSlowError
from rabbi_cli.runner.executors.inline import InlineExecutor
from rabbi_cli.runner.executors.processes import ProcessExecutor
from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.runner.jobs import Job, Work
from rabbi_cli.runner.tasks import Task, TaskResult


@dataclass(frozen=True)
class StartParams:
    """How long a run must be for workers to pay, and what a task counts for until it has run."""

    #: About twice the time that a worker takes to start.
    worthwhile_seconds: float = 2.0
    #: The time of one step of a batch, whatever the batch's size.
    step_seconds: float = 1e-4
    #: The further time of each decision.
    decision_seconds: float = 2e-5

    def assumed_seconds(self, job: Job, episodes: range) -> float:
        """Return the time that some episodes of a job are assumed to take."""
        return job.steps * (self.step_seconds + self.decision_seconds * len(episodes))


class OnDemandExecutor(Executor):
    """Runs tasks in this process, until the run is expected to last long enough for workers to pay.

    The expected length is the time that tasks have taken, plus the assumed time of the rest. A
    single worker never pays. Work that may harm its process always goes to workers.
    """

    def __init__(self, workers: int, params: StartParams) -> None:
        self._workers = workers
        self._params = params
        self._current: Executor = InlineExecutor()
        self._has_workers = False
        self._expected_seconds = 0.0

    @property
    def slots(self) -> int:
        return self._current.slots

    def expect(self, work: Work) -> None:
        for job, spans in work.items():
            for episodes in spans:
                self._expected_seconds += self._params.assumed_seconds(job, episodes)
        if self._workers_pay() or any(job.may_harm_its_process() for job in work):
            self._start_workers()

    def submit(self, task: Task) -> None:
        self._current.submit(task)

    def wait(self) -> tuple[Task, TaskResult]:
        if self._has_workers:
            return self._current.wait()

        started = time.monotonic()
        task, result = self._current.wait()
        seconds = result.seconds if isinstance(result, TooSlowError) else time.monotonic() - started
        self._expected_seconds += seconds - self._params.assumed_seconds(task.job, task.episodes)
        if self._workers_pay():
            self._start_workers()
        return task, result

    def close(self) -> None:
        self._current.close()

    def _workers_pay(self) -> bool:
        return self._workers > 1 and self._expected_seconds > self._params.worthwhile_seconds

    def _start_workers(self) -> None:
        if not self._has_workers:
            self._current = ProcessExecutor(self._workers)
            self._has_workers = True
