"""Split the missing episodes into tasks, keep an executor busy with them, and measure the pace."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from uuid import uuid4

from rabbi_cli.runner.batch_sizes import BatchSizer, TooSlowError
from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.runner.jobs import Job, Work
from rabbi_cli.runner.tasks import Task
from rabbi_cli.support.arrays import Arrays
from rabbi_cli.support.errors import Failure


class _Backlog:
    """The episodes of one job that haven't been assigned to a task yet."""

    def __init__(self, job: Job, spans: Sequence[range], min_tasks: int) -> None:
        self.job = job
        self.spans = deque(spans)
        #: The number of unfinished episodes, including those that are running.
        self.unfinished = sum(len(span) for span in spans)
        #: What an episode counts for, when jobs are compared. A job without steps counts as one.
        self.episode_steps = max(job.steps, 1)
        largest_batch = 1 if job.one_at_a_time else math.ceil(self.unfinished / min_tasks)
        self.sizer = BatchSizer(job.steps, job.episode_bytes(), largest_batch, job.slow_decisions)

    @property
    def steps_left(self) -> int:
        return self.unfinished * self.episode_steps

    def next_task(self, run_id: str) -> Task:
        span = self.spans.popleft()
        size = self.sizer.next_size(len(span))
        if size < len(span):
            self.spans.appendleft(span[size:])
        is_trial = self.sizer.episode_seconds is None
        return Task(self.job, span[:size], is_trial, run_id)


@dataclass
class _Pace:
    """The time that some tasks took, and the steps of all their episodes."""

    seconds: float = 0.0
    steps: int = 0

    def add(self, seconds: float, steps: int) -> None:
        self.seconds += seconds
        self.steps += steps

    @property
    def step_seconds(self) -> float:
        """The mean time of a step, or 0 if nothing has been measured."""
        return self.seconds / self.steps if self.steps else 0.0


class Scheduler:
    """Runs the largest jobs first. A job whose speed is still unknown waits behind the others."""

    def __init__(self, work: Work, executor: Executor) -> None:
        """Submit the first tasks of the first round."""
        self._executor = executor
        self._run_id = uuid4().hex
        self._running: set[Task] = set()
        #: The latest sizer of each job, by its key, from any round.
        self._sizers: dict[str, BatchSizer] = {}
        #: The time that the finished tasks of all rounds took, on one core.
        self.seconds_done = 0.0
        self._pace_of_kind: dict[str, _Pace] = defaultdict(_Pace)
        self._overall_pace = _Pace()
        self.start_round(work)

    def start_round(self, work: Work) -> None:
        """Begin more work, once `results` has ended. A job that has run keeps its batch size."""
        self._executor.expect(work)

        # If there are more slots than policy jobs, each job is spread over several slots.
        policy_jobs = [job for job in work if job.steps > 0]
        min_tasks = max(1, self.slots // max(1, len(policy_jobs)))
        self._backlogs = {job: _Backlog(job, spans, min_tasks) for job, spans in work.items()}
        for job, backlog in self._backlogs.items():
            if job.key in self._sizers:
                backlog.sizer.continue_from(self._sizers[job.key])
            self._sizers[job.key] = backlog.sizer
        self._queue = deque(
            sorted(self._backlogs.values(), key=lambda backlog: backlog.steps_left, reverse=True)
        )
        self._fill_slots()

    @property
    def slots(self) -> int:
        """How many tasks run at once."""
        return self._executor.slots

    @property
    def jobs(self) -> list[Job]:
        """All the jobs of this round, including those that have finished."""
        return list(self._backlogs)

    @property
    def is_measuring(self) -> bool:
        """Whether a kind of job is running for the first time, so that its pace is unknown."""
        return any(task.job.kind not in self._pace_of_kind for task in self._running)

    def results(self) -> Iterator[tuple[Task, Arrays | Failure | None]]:
        """Yield each task as it ends. An abandoned task has the result None, and is split up."""
        while self._running:
            task, result = self._executor.wait()
            self._running.remove(task)
            if isinstance(result, Failure):
                yield task, result
            elif isinstance(result, TooSlowError):
                self._task_abandoned(task, result.seconds)
                yield task, None
            else:
                self._task_finished(task, float(result["seconds"].sum()))
                yield task, result

    def seconds_left(self, jobs: Iterable[Job], guess: bool = False) -> float:
        """Estimate the time on one core that these jobs still need, from the measured pace.

        A kind of job that hasn't run yet is left out or, with `guess`, is assumed to be as fast as
        the others.
        """
        seconds = 0.0
        for job in jobs:
            backlog = self._backlogs[job]
            if backlog.sizer.episode_seconds is not None:
                seconds += backlog.unfinished * backlog.sizer.episode_seconds
            elif job.kind in self._pace_of_kind:
                seconds += backlog.steps_left * self._pace_of_kind[job.kind].step_seconds
            elif guess:
                seconds += backlog.steps_left * self._overall_pace.step_seconds
        return seconds

    def _task_finished(self, task: Task, seconds: float) -> None:
        backlog = self._backlogs[task.job]
        backlog.sizer.task_finished(len(task.episodes), seconds)
        backlog.unfinished -= len(task.episodes)
        self.seconds_done += seconds
        self._go_on_after(task, seconds)

    def _task_abandoned(self, task: Task, seconds: float) -> None:
        backlog = self._backlogs[task.job]
        backlog.sizer.task_abandoned(len(task.episodes), seconds)
        backlog.spans.appendleft(task.episodes)
        self._go_on_after(task, seconds)

    def _go_on_after(self, task: Task, seconds: float) -> None:
        """Record a task's pace. Its job goes to the front, since its speed is now known."""
        backlog = self._backlogs[task.job]
        steps = len(task.episodes) * backlog.episode_steps
        self._pace_of_kind[task.job.kind].add(seconds, steps)
        self._overall_pace.add(seconds, steps)
        self._queue.appendleft(backlog)
        self._fill_slots()

    def _fill_slots(self) -> None:
        while self._queue and len(self._running) < self.slots:
            backlog = self._queue.popleft()
            if not backlog.spans:
                continue
            task = backlog.next_task(self._run_id)
            self._executor.submit(task)
            self._running.add(task)
            if task.trial:
                self._queue.append(backlog)
            else:
                self._queue.appendleft(backlog)
