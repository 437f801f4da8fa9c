"""Finished episodes, stored by their job's hash in a hidden folder so that a run can resume."""

import io
import zipfile
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from rabbi_cli.results.contents import FolderContents
from rabbi_cli.results.folder import read_run
from rabbi_cli.results.sums import is_summed, terms, total
from rabbi_cli.results.table_files import STORE_FOLDER
from rabbi_cli.support.arrays import Arrays, Floats
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import replace_files

_DAMAGE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile)


class Store:
    """Each job's results by episode, however the episodes were split into tasks.

    Without a folder, they are kept only in memory.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._parts: dict[str, dict[range, Arrays]] = defaultdict(dict)
        self._unread: dict[str, list[Path]] = defaultdict(list)
        for path in () if folder is None else (folder / STORE_FOLDER / "tasks").glob("*.npz"):
            self._unread[path.name.partition("_")[0]].append(path)

    def missing(self, key: str, wanted: Collection[range]) -> list[range]:
        """Return the episodes in these ranges that have no result, in order and each only once.

        A task that stored only sums can't be used for a range that covers just a part of it.
        """
        ends = {end for span in wanted if span for end in (span.start, span.stop)}
        usable = (
            span
            for span, arrays in self._parts_of(key).items()
            if not (is_summed(arrays) and any(span.start < end < span.stop for end in ends))
        )
        edges = [(r.start, 1, 0) for r in wanted if r] + [(r.stop, -1, 0) for r in wanted if r]
        edges += [e for r in usable for e in ((r.start, 0, 1), (r.stop, 0, -1))]
        gaps, needs, results = [], 0, 0
        for (start, need, result), (stop, _, _) in pairwise(sorted(edges)):
            needs, results = needs + need, results + result
            if needs and not results and start < stop:
                gaps.append(range(start, stop))
        return gaps

    def column(self, key: str, episodes: range, name: str) -> Floats:
        """Return the named value for each episode. For a calendar, each value is an array."""
        shape = next(
            (a[name].shape[1:] for r, a in self._parts_of(key).items() if episodes[0] in r), ()
        )
        values = np.full((len(episodes), *shape), np.nan)
        for span, arrays in self._overlapping(key, episodes):
            values[_within(episodes, span)] = arrays[name][_within(span, episodes)]
        return values

    def total(self, key: str, episodes: range, name: str) -> Floats:
        """The sum of an array over finished episodes, whether or not it was `compacted`."""
        parts = self._overlapping(key, episodes)
        return total([terms(arrays, name, _within(span, episodes)) for span, arrays in parts])

    def put(self, key: str, episodes: range, arrays: Arrays) -> None:
        """Store a task's results, replacing any that overlap so that no episode counts twice."""
        for span, _ in self._overlapping(key, episodes):
            del self._parts[key][span]
            if self.folder is not None:
                self._path(key, span).unlink(missing_ok=True)
        self._parts[key][episodes] = arrays
        if self.folder is not None:
            content, ends = io.BytesIO(), np.array([episodes.start, episodes.stop])
            np.savez(content, span=ends, **arrays)  # type: ignore[arg-type]
            replace_files({self._path(key, episodes): content.getvalue()})

    def publish(self, contents: FolderContents) -> None:
        """Write the tables, unless an unfinished run's tables would replace a complete run's."""
        if self.folder is not None and (contents.run["complete"] or not _is_complete(self.folder)):
            contents.save(self.folder)

    def _path(self, key: str, episodes: range) -> Path:
        assert self.folder is not None
        return self.folder / STORE_FOLDER / "tasks" / f"{key}_{episodes.start}.npz"

    def _overlapping(self, key: str, episodes: range) -> list[tuple[range, Arrays]]:
        return [
            (span, arrays)
            for span, arrays in self._parts_of(key).items()
            if _overlap(span, episodes)
        ]

    def _parts_of(self, key: str) -> dict[range, Arrays]:
        """Return a job's stored tasks. A damaged file is ignored, so its episodes are run again."""
        parts = self._parts[key]
        for path in self._unread.pop(key, ()):
            with suppress(*_DAMAGE), path.open("rb") as file:
                arrays = dict(np.load(file))
                span = range(*arrays.pop("span").tolist())
                if not any(_overlap(span, other) for other in parts):
                    parts[span] = arrays
        return parts


def _overlap(first: range, second: range) -> bool:
    return first.start < second.stop and second.start < first.stop


def _within(whole: range, other: range) -> slice:
    """Return the positions in `whole` of the episodes that are also in `other`."""
    return slice(max(other.start - whole.start, 0), other.stop - whole.start)


def _is_complete(folder: Path) -> bool:
    with suppress(InputError):
        return bool(read_run(folder)["complete"])
    return False
