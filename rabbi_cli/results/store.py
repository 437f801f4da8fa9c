"""Finished episodes, stored by their job's hash in a hidden folder so that a run can resume.

Of some large arrays, such as the stock in each period, only the sum over the episodes is needed. A
large run can't store those for each episode, so each task stores their sums. The sums have about
twice the precision of a float, so a total doesn't depend on how the episodes were split into tasks.
"""

import io
import math
import sys
import zipfile
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from rabbi_cli.support.arrays import Arrays, Floats
from rabbi_cli.support.files import replace_files

#: The hidden folder, within a result folder, for what a run keeps for itself.
STORE_FOLDER = ".rabbi"
#: The folder, within a result folder, that has a file for each finished task.
TASKS_FOLDER = Path(STORE_FOLDER, "tasks")
#: The errors that reading a damaged file may raise.
_DAMAGE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile)

#: A job stores up to this many numbers episode by episode, so that a small run can be repeated with
#: fewer episodes without simulating any again.
_MAX_BY_EPISODE = 2**15
#: The prefix of the name of an array that holds sums.
_SUMMED = "sum_of_"
#: The number of leading bits of each term that are summed exactly, for up to 2²¹ terms.
_EXACT_BITS = 32
#: The number of bits of a float that follow its first one.
_FRACTION_BITS = sys.float_info.mant_dig - 1


class Store:
    """Each job's results by episode, however the episodes were split into tasks.

    A job is identified by its `key`. Without a folder, the results are kept only in memory.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        #: By job, the arrays of each finished task, by the task's episodes.
        self._tasks: dict[str, dict[range, Arrays]] = defaultdict(dict)
        #: By job, the files of earlier runs. They are read when the job is first asked for.
        self._unread: dict[str, list[Path]] = defaultdict(list)
        if folder is not None:
            for path in (folder / TASKS_FOLDER).glob("*.npz"):
                key, _, _ = path.name.partition("_")
                self._unread[key].append(path)

    def missing(
        self, key: str, with_totals: Collection[range], without_totals: Collection[range] = ()
    ) -> list[range]:
        """Return the episodes in these ranges that have no result, in order and each only once.

        The ranges in `with_totals` are wanted for `total`, which can't use a part of a task that
        stored only sums. Those in `without_totals` are wanted only for `column`, so any task serves
        them. No range that is returned reaches across an end of a wanted one.
        """
        ends_of_totals = _ends(with_totals)
        wanted = [*with_totals, *without_totals]

        stop_of_task = {}
        for span, arrays in self._tasks_of(key).items():
            is_cut = any(span.start < end < span.stop for end in ends_of_totals)
            if not (is_cut and _is_summed(arrays)):
                stop_of_task[span.start] = span.stop

        edges = sorted(_ends(wanted).union(stop_of_task.keys(), stop_of_task.values()))
        gaps = []
        finished_until = -math.inf
        for start, stop in pairwise(edges):
            if start in stop_of_task:
                finished_until = stop_of_task[start]
            if start >= finished_until and any(start in span for span in wanted):
                gaps.append(range(start, stop))
        return gaps

    def has_column(self, key: str, name: str) -> bool:
        """Whether a job's finished tasks have a value of this name for each episode."""
        return any(name in arrays for arrays in self._tasks_of(key).values())

    def column(self, key: str, episodes: range, name: str) -> Floats:
        """Return the named value for each episode, or NaN if the episode hasn't finished.

        For a calendar, each value is an array.
        """
        tasks = self._overlapping(key, episodes)
        value_shape: tuple[int, ...] = ()
        for span, arrays in tasks.items():
            if episodes[0] in span:
                value_shape = arrays[name].shape[1:]

        values = np.full((len(episodes), *value_shape), np.nan)
        for span, arrays in tasks.items():
            values[_within(episodes, span)] = arrays[name][_within(span, episodes)]
        return values

    def total(self, key: str, episodes: range, name: str) -> Floats:
        """Return the sum of an array over finished episodes, whether or not it was `compacted`."""
        terms = []
        for span, arrays in self._overlapping(key, episodes).items():
            if name in arrays:
                terms.append(arrays[name][_within(span, episodes)])
            else:
                terms.append(arrays[_SUMMED + name])
        return _sum_in_two_parts(np.concatenate(terms)).sum(axis=0)

    def put(self, key: str, episodes: range, arrays: Arrays) -> None:
        """Store a task's results, replacing any that overlap so that no episode counts twice."""
        replaced = self._overlapping(key, episodes)
        for span in replaced:
            del self._tasks[key][span]
        self._tasks[key][episodes] = arrays
        if self.folder is None:
            return
        for span in replaced:
            _task_path(self.folder, key, span).unlink(missing_ok=True)
        _write_task(_task_path(self.folder, key, episodes), episodes, arrays)

    def _overlapping(self, key: str, episodes: range) -> dict[range, Arrays]:
        tasks = self._tasks_of(key)
        return {span: arrays for span, arrays in tasks.items() if _overlap(span, episodes)}

    def _tasks_of(self, key: str) -> dict[range, Arrays]:
        """Return a job's stored tasks. A damaged file is ignored, so its episodes are run again."""
        tasks = self._tasks[key]
        for path in self._unread.pop(key, ()):
            with suppress(*_DAMAGE):
                span, arrays = _read_task(path)
                if not any(_overlap(span, other) for other in tasks):
                    tasks[span] = arrays
        return tasks


def compacted(arrays: Arrays, episodes: range) -> Arrays:
    """Return a task's arrays, which have an entry per episode, or only their sums for a large job.

    The job's size is judged by how far the task's episodes are from 0. Those for tuning have
    negative numbers.
    """
    numbers_per_episode = sum(array[0].size for array in arrays.values())
    episodes_so_far = max(-episodes.start, episodes.stop)
    if episodes_so_far * numbers_per_episode <= _MAX_BY_EPISODE:
        return arrays
    return {_SUMMED + name: _sum_in_two_parts(array) for name, array in arrays.items()}


def _is_summed(arrays: Arrays) -> bool:
    return any(name.startswith(_SUMMED) for name in arrays)


def _sum_in_two_parts(values: Floats) -> Floats:
    """Return the exact sum of the rows' leading bits and, for floats, the sum of the rest."""
    if values.dtype.kind == "i":
        return values.sum(axis=0, keepdims=True).astype(float)
    # Adding a large number and subtracting it again rounds to that number's last bit. At 1.5 times
    # a power of two, no term of either sign changes its exponent.
    _, exponent = np.frexp(np.abs(values).max(axis=0))
    large = np.ldexp(1.5, exponent + _FRACTION_BITS - _EXACT_BITS)
    leading = values + large
    leading -= large
    rest = values - leading
    return np.array([leading.sum(axis=0), rest.sum(axis=0)])


def _task_path(folder: Path, key: str, episodes: range) -> Path:
    return folder / TASKS_FOLDER / f"{key}_{episodes.start}.npz"


def _write_task(path: Path, episodes: range, arrays: Arrays) -> None:
    content = io.BytesIO()
    span = np.array([episodes.start, episodes.stop])
    np.savez(content, span=span, **arrays)  # type: ignore[arg-type]
    replace_files({path: content.getvalue()})


def _read_task(path: Path) -> tuple[range, Arrays]:
    with path.open("rb") as file:
        arrays = dict(np.load(file))
    start, stop = arrays.pop("span").tolist()
    return range(start, stop), arrays


def _ends(spans: Collection[range]) -> set[int]:
    ends: set[int] = set()
    for span in spans:
        if span:
            ends.update((span.start, span.stop))
    return ends


def _overlap(first: range, second: range) -> bool:
    return first.start < second.stop and second.start < first.stop


def _within(whole: range, other: range) -> slice:
    """Return the positions in `whole` of the episodes that are also in `other`."""
    return slice(max(other.start - whole.start, 0), other.stop - whole.start)
