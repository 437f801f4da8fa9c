"""Finished episodes, kept under their job's hash in a hidden folder, so that a run can go on."""

import io
import shutil
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.results.folder import CALENDAR_FILES, FILES, Results, read_run
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import make_folder, replace_files

HIDDEN = ".rabbi"
Arrays = dict[str, Floats]
_DAMAGE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile)


class Store:
    """Each job's results by episode, however they were cut into tasks.

    Without a folder, they are kept only in memory.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._parts: dict[str, dict[range, Arrays]] = defaultdict(dict)
        self._unread: dict[str, list[Path]] = defaultdict(list)
        for path in () if folder is None else (folder / HIDDEN / "tasks").glob("*.npz"):
            self._unread[path.name.partition("_")[0]].append(path)

    def missing(self, key: str, wanted: Collection[range]) -> list[range]:
        """The episodes of these ranges that have no result, in order and each only once."""
        edges = [(r.start, 1, 0) for r in wanted if r] + [(r.stop, -1, 0) for r in wanted if r]
        edges += [e for r in self._of(key) for e in ((r.start, 0, 1), (r.stop, 0, -1))]
        gaps, needs, results = [], 0, 0
        for (start, need, result), (stop, _, _) in pairwise(sorted(edges)):
            needs, results = needs + need, results + result
            if needs and not results and start < stop:
                gaps.append(range(start, stop))
        return gaps

    def column(self, key: str, episodes: range, name: str) -> Floats:
        """An entry for each episode. A calendar's entry is an array itself."""
        shape = next((a[name].shape[1:] for r, a in self._of(key).items() if episodes[0] in r), ())
        values = np.full((len(episodes), *shape), np.nan)
        for span, arrays in self._of(key).items():
            if (start := max(span.start, episodes.start)) < (stop := min(span.stop, episodes.stop)):
                part = arrays[name][start - span.start : stop - span.start]
                values[start - episodes.start : stop - episodes.start] = part
        return values

    def put(self, key: str, episodes: range, arrays: Arrays) -> None:
        self._of(key)[episodes] = arrays
        if self.folder is not None:
            content, span = io.BytesIO(), np.array([episodes.start, episodes.stop])
            np.savez(content, span=span, **arrays)  # type: ignore[arg-type]
            path = self.folder / HIDDEN / "tasks" / f"{key}_{episodes.start}.npz"
            replace_files({path: content.getvalue()})

    def publish(self, results: Results) -> None:
        """Write the tables. Those of an unfinished run never replace a complete run's."""
        if self.folder is not None and (results.run["complete"] or not self._holds("complete")):
            stale = self._holds("calendar") and not results.run.get("calendar")
            results.save(self.folder)
            for name in CALENDAR_FILES if stale else ():
                (self.folder / name).unlink(missing_ok=True)

    def _holds(self, key: str) -> bool:
        """Whether the run that the folder holds is `complete`, or has a `calendar`."""
        assert self.folder is not None
        with suppress(InputError):
            return bool(read_run(self.folder).get(key))
        return False

    def _of(self, key: str) -> dict[range, Arrays]:
        """A file that fails its checksum is work still to do."""
        for path in self._unread.pop(key, ()):
            with suppress(*_DAMAGE), path.open("rb") as file:
                arrays = dict(np.load(file))
                self._parts[key][range(*arrays.pop("span").tolist())] = arrays
        return self._parts[key]


@contextmanager
def open_store(folder: Path | None, fresh: bool) -> Iterator[Store]:
    """Hold a result folder against other runs. The lock goes with the process, however it ends."""
    if folder is None:
        yield Store(None)
        return
    from filelock import FileLock, Timeout

    _check_ours(folder)
    make_folder(folder / HIDDEN)
    lock = FileLock(folder / HIDDEN / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another run is writing to this folder") from None
    try:
        if fresh:
            shutil.rmtree(folder / HIDDEN / "tasks", ignore_errors=True)
        make_folder(folder / HIDDEN / "tasks")
        for pattern in (
            *(f".{name}.*.draft" for name in (*FILES, *CALENDAR_FILES)),
            f"{HIDDEN}/tasks/.*.draft",
        ):
            for draft in folder.glob(pattern):
                draft.unlink(missing_ok=True)
        yield Store(folder)
    finally:
        lock.release()


def _check_ours(folder: Path) -> None:
    """A run must not overwrite a user's own files, such as the spec that `rabbi import` wrote."""
    if (folder / "run.json").exists() and not (folder / HIDDEN).exists():
        read_run(folder)
    elif not (folder / HIDDEN).exists():
        for path in filter(Path.exists, (folder / name for name in FILES)):
            raise InputError(f"{path}: a run would overwrite this file; choose another --out")
