"""Choose the number of episodes in a task: start small, measure the speed, and grow.

No result depends on the batch size. Short tasks spread the work evenly and lose little when a run
is stopped, while large batches amortise the fixed cost of each step.
"""

import statistics
import time
from collections.abc import Iterator
from typing import TypeVar

#: The maximum memory and number of episodes for one batch.
_MAX_BYTES, _MAX_EPISODES = 512 * 2**20, 4000
#: How long a task should take.
_TASK_SECONDS = 3.0
#: A step has a fixed cost of about 0.1 ms in NumPy calls, so shorter steps than this waste time.
_STEP_SECONDS = 2e-3
#: For the same reason, a first batch that runs in lockstep has a minimum size, and at least one
#: episode per this many steps. On a long horizon, a small batch takes nearly as long as a large
#: one.
_MIN_FIRST_BATCH, _STEPS_PER_FIRST_EPISODE = 20, 2
#: A batch grows at most by this factor, since one measurement is noisy.
_MAX_GROWTH = 40
#: The size keeps doubling, however long a batch takes, as long as that cuts the time per episode to
#: below this share of its previous value.
_WORTHWHILE_SHARE = 0.75
#: The speed of a first batch is checked after this many seconds and steps. The batch is abandoned
#: if the rest of it would take this many times as long as it has already run.
_TRIAL_SECONDS, _TRIAL_STEPS, _GIVE_UP_FACTOR = 1.0, 5, 10

Item = TypeVar("Item")


class TooSlowError(Exception):
    """A first batch was abandoned because it would have taken `seconds` to finish."""

    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)
        self.seconds = seconds


class BatchSizer:
    """Chooses the size of a job's next batch."""

    def __init__(self, steps: int, episode_bytes: float, at_most: int) -> None:
        self._limit = max(1, int(min(_MAX_BYTES / episode_bytes, _MAX_EPISODES, at_most)))
        self._target = _target_seconds(steps)
        self._size = max(_MIN_FIRST_BATCH, steps // _STEPS_PER_FIRST_EPISODE) if steps else 1
        #: The most recently measured time per episode.
        self.episode_seconds: float | None = None

    def next_size(self, left: int) -> int:
        """Return the next size, enlarged if only a few of the episodes `left` would remain."""
        return min(left if left <= 1.5 * self._size else self._size, self._limit)

    def finished(self, size: int, seconds: float) -> None:
        before, self.episode_seconds = self.episode_seconds, seconds / size
        improved = before is None or self.episode_seconds < _WORTHWHILE_SHARE * before
        target_size = min(self._target / self.episode_seconds, _MAX_GROWTH * size)
        self._size = max(self._size, int(target_size), 2 * size * improved)

    def task_abandoned(self, size: int, seconds: float) -> None:
        self.episode_seconds = seconds / size
        self._size = max(1, int(self._target / self.episode_seconds))


class Stopwatch:
    """Times the first steps of a batch whose speed is unknown."""

    def __init__(self) -> None:
        self._started = time.perf_counter()

    def watch(self, items: Iterator[Item], steps: int) -> Iterator[Item]:
        """Yield the items, and raise TooSlowError if the first ones come too slowly.

        The estimate uses the median step, which ignores rare costs such as compiling a kernel.
        """
        durations, last = [], time.perf_counter()
        for item in items:
            yield item
            durations.append((now := time.perf_counter()) - last)
            last, taken = now, now - self._started
            if taken > _TRIAL_SECONDS and len(durations) >= _TRIAL_STEPS:
                left = statistics.median(durations) * (steps - len(durations))
                if left > max(_GIVE_UP_FACTOR * taken, 2 * _target_seconds(steps)):
                    raise TooSlowError(taken + left)
                break
        yield from items


def _target_seconds(steps: int) -> float:
    return max(_TASK_SECONDS, _STEP_SECONDS * steps)
