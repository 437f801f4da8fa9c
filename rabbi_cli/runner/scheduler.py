"""Split the remaining episodes into tasks, and keep an executor busy with them."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from uuid import uuid4

from rabbi_cli.runner.batch_sizes import BatchSizer, TooSlowError
from rabbi_cli.runner.executors.protocol import Executor
from rabbi_cli.runner.jobs import Job
from rabbi_cli.runner.tasks import Task
from rabbi_cli.support.arrays import Arrays
from rabbi_cli.support.errors import Failure


class _Backlog:
    """The episodes of one job that haven't been assigned to a task yet."""

    def __init__(self, job: Job, spans: Sequence[range], min_tasks: int) -> None:
        self.job, self.spans = job, deque(spans)
        #: The number of unfinished episodes, including those that are running.
        self.unfinished = sum(map(len, spans))
        at_most = 1 if job.one_at_a_time else math.ceil(self.unfinished / min_tasks)
        self.sizer = BatchSizer(job.steps, job.episode_bytes(), at_most)

    def next_task(self, run_id: str) -> Task:
        span = self.spans.popleft()
        if (size := self.sizer.next_size(len(span))) < len(span):
            self.spans.appendleft(span[size:])
        is_trial = self.sizer.episode_seconds is None
        return Task(self.job, span[:size], is_trial, run_id)


class Scheduler:
    """Runs the largest jobs first. A job whose speed is still unknown waits behind the others."""

    def __init__(self, work: Mapping[Job, Sequence[range]], executor: Executor) -> None:
        # If there are more slots than policy jobs, each job is spread over several slots.
        min_tasks = max(1, executor.slots // max(1, sum(job.steps > 0 for job in work)))
        self._backlogs = {job: _Backlog(job, spans, min_tasks) for job, spans in work.items()}
        order = sorted(self._backlogs.values(), key=lambda b: -b.unfinished * (1 + b.job.steps))
        self._queue, self._executor, self._running = deque(order), executor, 0
        #: The measured time and number of requests, for each kind of job.
        self._seconds: dict[str, float] = defaultdict(float)
        self._requests: Counter[str] = Counter()
        self.seconds_done = 0.0
        self._run_id = uuid4().hex
        self._fill()

    @property
    def slots(self) -> int:
        return self._executor.slots

    def results(self) -> Iterator[tuple[Task, Arrays | Failure | None]]:
        """Yield each task as it ends. An abandoned task has the result None, and is split up."""
        while self._running:
            task, result = self._executor.wait()
            self._running -= 1
            if not isinstance(result, Failure):
                self._record_result(task, result)
                self._fill()
            yield task, None if isinstance(result, TooSlowError) else result

    def seconds_left(self, guess: bool, jobs: Iterable[Job] | None = None) -> float:
        """Estimate the remaining time on one core for the given jobs, or for all jobs.

        A kind of job that hasn't run yet is left out or, with `guess`, is assumed to be as fast as
        the others.
        """
        mean_seconds = sum(self._seconds.values()) / max(self._requests.total(), 1) * guess
        left = 0.0
        for job in self._backlogs if jobs is None else jobs:
            backlog = self._backlogs[job]
            if (per_episode := backlog.sizer.episode_seconds) is None:
                known = self._requests[job.kind]
                per_episode = (self._seconds[job.kind] / known if known else mean_seconds) * max(
                    job.steps, 1
                )
            left += backlog.unfinished * per_episode
        return left

    def _record_result(self, task: Task, result: Arrays | TooSlowError) -> None:
        backlog, size = self._backlogs[task.job], len(task.episodes)
        if isinstance(result, TooSlowError):
            seconds = result.seconds
            backlog.sizer.task_abandoned(size, seconds)
            backlog.spans.appendleft(task.episodes)
        else:
            backlog.sizer.finished(size, seconds := float(result["seconds"].sum()))
            backlog.unfinished -= size
            self.seconds_done += seconds
        self._seconds[task.job.kind] += seconds
        self._requests[task.job.kind] += size * max(task.job.steps, 1)
        self._queue.appendleft(backlog)

    def _fill(self) -> None:
        while self._queue and self._running < self.slots:
            if (backlog := self._queue.popleft()).spans:
                self._executor.submit(task := backlog.next_task(self._run_id))
                self._running += 1
                self._queue.insert(len(self._queue) if task.trial else 0, backlog)
