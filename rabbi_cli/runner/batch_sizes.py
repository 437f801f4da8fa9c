"""Choose the number of episodes in a task: start small, measure the speed, and grow.

No result depends on the batch size. Short tasks spread the work evenly and lose little when a run
is stopped, while large batches amortise the fixed cost of each step.
"""

import statistics
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

#: The most memory that one batch may take.
_MAX_BYTES = 512 * 2**20
#: The most episodes that one batch may have.
_MAX_EPISODES = 4000

Step = TypeVar("Step")


@dataclass(frozen=True)
class BatchParams:
    """How large a job's first batch is, when it is abandoned, and how later batches grow."""

    #: How long a task should take, in seconds.
    task_seconds: float = 3.0
    #: How long each of a task's steps should take, if that makes the task longer. A step has a
    #: fixed cost of about 0.1 ms in NumPy calls, so shorter steps waste time.
    step_seconds: float = 2e-3

    #: The fewest episodes in a first batch that runs in lockstep.
    min_first_batch: int = 20
    #: A first batch has at least one episode for this many steps. On a long horizon, a small batch
    #: takes nearly as long as a large one.
    steps_per_first_episode: int = 2

    #: A batch grows at most by this factor, since one measurement is noisy.
    max_growth: int = 40
    #: The size keeps doubling, however long a batch takes, as long as that cuts the time per
    #: episode to below this share of its previous value.
    worthwhile_share: float = 0.75
    #: A job's last batch may be this many times as large, so that no small remainder is left.
    last_batch_factor: float = 1.5

    #: The speed of a first batch is checked once, after this many seconds and this many steps.
    trial_seconds: float = 1.0
    trial_steps: int = 5
    #: The batch is then abandoned if the rest of it would take this many times as long as it has
    #: run, and this many times as long as a task should.
    abandon_over_trial: float = 10
    abandon_over_target: float = 2

    def target_seconds(self, steps: int) -> float:
        """Return how long a task with this many steps should take."""
        return max(self.task_seconds, self.step_seconds * steps)


_PARAMS = BatchParams()


class TooSlowError(Exception):
    """A first batch was abandoned because it would have taken `seconds` to finish."""

    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)
        self.seconds = seconds


class BatchSizer:
    """Chooses the size of a job's next batch, from the time that its earlier batches took."""

    def __init__(
        self, steps: int, episode_bytes: float, at_most: int, slow_decisions: bool = False
    ) -> None:
        fit_in_memory = int(_MAX_BYTES / episode_bytes)
        self._limit = max(1, min(fit_in_memory, _MAX_EPISODES, at_most))
        self._target_seconds = _PARAMS.target_seconds(steps)
        self._size = _first_size(steps, slow_decisions)
        #: The most recently measured time per episode, or None before the first measurement.
        self.episode_seconds: float | None = None

    def continue_from(self, earlier: "BatchSizer") -> None:
        """Take over what was measured on the same job's earlier episodes."""
        self._size = earlier._size
        self.episode_seconds = earlier.episode_seconds

    def next_size(self, left: int) -> int:
        """Return how many of the episodes that are `left` go into the next batch."""
        if left <= _PARAMS.last_batch_factor * self._size:
            return min(left, self._limit)
        return min(self._size, self._limit)

    def task_finished(self, size: int, seconds: float) -> None:
        """Let the batches grow towards the size that takes as long as a task should."""
        before = self.episode_seconds
        self.episode_seconds = seconds / size

        target_size = int(self._target_seconds / self.episode_seconds)
        self._size = max(self._size, min(target_size, _PARAMS.max_growth * size))
        if before is None or self.episode_seconds < _PARAMS.worthwhile_share * before:
            self._size = max(self._size, 2 * size)

    def task_abandoned(self, size: int, seconds: float) -> None:
        """Shrink the batches, since one of this size would have taken these seconds."""
        self.episode_seconds = seconds / size
        self._size = max(1, int(self._target_seconds / self.episode_seconds))


def _first_size(steps: int, slow_decisions: bool) -> int:
    if steps == 0:
        # Episodes that don't run in lockstep share no cost.
        return 1
    if slow_decisions:
        # In a larger batch, even the first few steps could take minutes.
        return _PARAMS.min_first_batch
    return max(_PARAMS.min_first_batch, steps // _PARAMS.steps_per_first_episode)


class Stopwatch:
    """Times the first steps of a batch whose speed is unknown."""

    def __init__(self) -> None:
        self._started = time.perf_counter()

    def watch(self, steps: Iterator[Step], step_count: int) -> Iterator[Step]:
        """Pass the steps on, and raise TooSlowError if the first ones come too slowly."""
        durations = []
        step_started = time.perf_counter()
        for step in steps:
            yield step
            now = time.perf_counter()
            durations.append(now - step_started)
            step_started = now

            taken = now - self._started
            if taken > _PARAMS.trial_seconds and len(durations) >= _PARAMS.trial_steps:
                _abandon_if_slow(taken, durations, step_count)
                break
        yield from steps


def _abandon_if_slow(taken: float, durations: list[float], step_count: int) -> None:
    # The median ignores rare costs, such as compiling a kernel.
    seconds_left = statistics.median(durations) * (step_count - len(durations))
    tolerated = max(
        _PARAMS.abandon_over_trial * taken,
        _PARAMS.abandon_over_target * _PARAMS.target_seconds(step_count),
    )
    if seconds_left > tolerated:
        raise TooSlowError(taken + seconds_left)
