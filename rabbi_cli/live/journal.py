"""The journal: a file of JSON lines with a header, followed by one record for each decision.

A decision is written to disk before its answer is returned.
"""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from rabbi_cli.live.journal_header import mismatch
from rabbi_cli.live.migrations import upgraded_record
from rabbi_cli.support.errors import EpisodeError, InputError
from rabbi_cli.support.files import read_error, sync_to_disk

_OPENING = b'{"rabbi_journal":'
#: The errors that reading a malformed record can raise.
_MALFORMED_ERRORS = (
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    ArithmeticError,
    RecursionError,
)


class UnusableJournal(InputError):
    """A record is well formed, but isn't compatible with the spec."""


class Journal:
    """An open journal. One process at a time holds its lock, which ends when the process does."""

    def __init__(self, path: Path, header: dict[str, Any], restore: Callable[[Any], None]) -> None:
        """Open the journal, and call `restore` on each record that it already has."""
        self.path = path
        real = path.resolve()
        self._lock = FileLock(real.with_name(f".{real.name}.lock"), thread_local=False)
        if path.is_dir():
            raise InputError(f"{path}: a journal must be a file, but this is a folder")
        try:
            self._lock.acquire(timeout=0)
            self._file = path.open("a+b", buffering=0)
        except Timeout:
            raise InputError(f"{path}: another process is using this journal") from None
        except OSError as error:
            self._lock.release()
            raise InputError(f"{path}: can't be opened: {error.strerror}") from None
        try:
            if _is_locked(self._file.fileno()):
                raise InputError(f"{path}: another process is using this journal")
            self._recover(header, restore)
        except BaseException:
            self.close()
            raise

    def append(self, record: dict[str, Any]) -> None:
        """Write a record with its line number, which reveals lost or repeated lines."""
        self._write({"line": self._lines + 1} | record)

    def _write(self, record: dict[str, Any]) -> None:
        line, size = json.dumps(record).encode() + b"\n", self._file.seek(0, os.SEEK_END)
        try:
            while line:
                line = line[self._file.write(line) :]
            sync_to_disk(self._file.fileno())
        except BaseException as error:
            self._file.truncate(size)
            if isinstance(error, OSError):
                error.filename = str(self.path)
            raise
        self._lines += 1

    def close(self) -> None:
        self._file.close()
        self._lock.release()

    def _recover(self, header: dict[str, Any], restore: Callable[[Any], None]) -> None:
        """Restore the records. An incomplete last line was never answered, so it is removed."""
        self._file.seek(0)
        lines = _complete_lines(self.path, self._file.readall())
        _read(self.path, lines, header, restore)
        self._file.truncate(sum(len(line) + 1 for line in lines))
        self._lines = len(lines)
        if not lines:
            self._write(header)
            _sync_folder(self.path.resolve().parent)


def read_journal(path: Path, header: dict[str, Any], restore: Callable[[Any], None]) -> None:
    """Read a journal without locking or changing it. Another process may be using it."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise read_error(path, error) from None
    _read(path, _complete_lines(path, content), header, restore)


def _complete_lines(path: Path, content: bytes) -> list[bytes]:
    *lines, incomplete = content.split(b"\n")
    if not (lines[0] if lines else incomplete + _OPENING[len(incomplete) :]).startswith(_OPENING):
        raise InputError(f"{path}:1: not a rabbi journal")
    return lines


def _read(
    path: Path, lines: list[bytes], header: dict[str, Any], restore: Callable[[Any], None]
) -> None:
    if not lines:
        return
    with _damage_located(path, 1):
        found = json.loads(lines[0])
    if cause := mismatch(found, header):
        raise InputError(f"{path}: {cause}")
    for number, line in enumerate(lines[1:], 2):
        with _damage_located(path, number):
            record = json.loads(line)
            record = upgraded_record(record, number) if found["format"] == 1 else record
            if record["line"] != number:
                raise InputError(f"this line was written as line {record['line']}")
            restore(record)


@contextmanager
def _damage_located(path: Path, number: int) -> Iterator[None]:
    prefix = f"{path}:{number}: the journal is damaged here"
    try:
        yield
    except UnusableJournal as error:
        raise InputError(f"{path}:{number}: {error}") from None
    except (InputError, EpisodeError) as error:
        advice = "A line may have been deleted, repeated or changed; restore it from a backup."
        raise InputError(f"{prefix}: {error}. {advice}") from None
    except _MALFORMED_ERRORS:
        raise InputError(prefix) from None


def _is_locked(descriptor: int) -> bool:
    """Try to lock the journal file itself, and return whether another process has locked it.

    Unlike the separate lock file, this lock also covers hard links.
    """
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error comes from a file system that has no such locks.
            return isinstance(error, BlockingIOError)
    return False


def _sync_folder(folder: Path) -> None:
    """Flush a new file's folder entry to disk. Windows can't open a folder, and doesn't need to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync_to_disk(descriptor)
        finally:
            os.close(descriptor)
