"""The journal: a file of JSON lines with a header, followed by one record for each decision.

A decision is written to disk before its answer is returned.
"""

import hashlib
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from filelock import FileLock, Timeout

from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.live.commands import Json
from rabbi_cli.live.migrations import upgraded_record
from rabbi_cli.support.errors import EpisodeError, InputError
from rabbi_cli.support.files import read_error, replace_files, sync_to_disk
from rabbi_cli.support.log import notify

if sys.platform != "win32":
    import fcntl

#: The format in which new journals are written.
FORMAT = 4
#: The keys with which every new header starts.
HEADER_START = {"rabbi_journal": True, "format": FORMAT}
#: A file; None or True for the default; or False for no journal.
JournalChoice = str | os.PathLike[str] | bool | None

#: The name of the journal of an imported spec, unless another is given.
_DEFAULT_NAME = "journal.jsonl"
#: How the file of every journal begins.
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
_Result = TypeVar("_Result")


class JournalContents(NamedTuple):
    """A journal's header and records. A journal that hasn't been started has an empty header."""

    path: Path
    header: Json
    records: list[Json]

    def replay(self, take_in: Callable[[Json], _Result]) -> list[_Result]:
        """Pass each record to a function, in order, and return the results.

        A failure is reported as damage to that record's line.
        """
        results = []
        for record in self.records:
            with _damage_located(self.path, record["line"]):
                results.append(take_in(record))
        return results

    def error(self, cause: str) -> InputError:
        """Return the error that refuses the journal as a whole."""
        return InputError(f"{self.path}: {cause}")


def journal_path(spec: Spec, variant: Variant, choice: JournalChoice) -> Path | None:
    """Return the journal to use, if any.

    The default for an imported spec lies in the import's folder. A copy of the spec, such as the
    one in a result folder, describes the same stock and so has the same journal.
    """
    if choice is False:
        return None
    if choice is not None and choice is not True:
        return Path(choice)
    folder = variant.experiment.import_folder
    if spec.path is None or folder is None:
        return None
    return folder / _DEFAULT_NAME


def content_hash(parts: list[Any]) -> str:
    """Return the hash by which a journal recognises a spec or a log. It must never change."""
    text = json.dumps(parts, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()


class Journal:
    """An open journal. One process at a time holds its lock, which ends when the process does."""

    def __init__(self, path: Path) -> None:
        """Lock and read the journal. Nothing is written to it before `begin`."""
        self.path = path
        self._real_path = path.resolve()
        if path.is_dir():
            raise InputError(f"{path}: a journal must be a file, but this is a folder")
        if not self._real_path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}; check the journal's path")
        lock_path = self._real_path.with_name(f".{self._real_path.name}.lock")
        self._lock = FileLock(lock_path, thread_local=False)
        self._file = self._open_locked()
        try:
            self._file.seek(0)
            #: The file as it was found. It is kept only until `begin`.
            self._found = self._file.readall()
            self.contents = _parsed(path, self._found)
        except BaseException:
            self.close()
            raise

    def begin(self, contents: JournalContents) -> None:
        """Get ready to append to these contents. With another header, they replace the file's."""
        if not self.contents.header:
            self._file.truncate(0)
            self._write(_encoded(contents.header))
            _sync_folder(self._real_path.parent)
            notify(f"Started a new journal, {self.path}.")
        elif contents.header != self.contents.header:
            self._replace(contents)
        elif not self._found.endswith(b"\n"):
            self._mend_last_line()
        self._lines = 1 + len(contents.records)
        self._found = b""

    def append(self, record: Json) -> None:
        """Write a record with its line number, which reveals lost or repeated lines."""
        self._write(_encoded({"line": self._lines + 1} | record))
        self._lines += 1

    def close(self) -> None:
        """Close the file and release its lock."""
        self._file.close()
        self._lock.release(force=True)

    def _open_locked(self) -> FileIO:
        in_use = InputError(f"{self.path}: another process or Allocator is using this journal")
        try:
            self._lock.acquire(timeout=0)
            file = self.path.open("a+b", buffering=0)
        except Timeout:
            raise in_use from None
        except OSError as error:
            self._lock.release()
            raise InputError(f"{self.path}: can't be opened: {error.strerror}") from None
        if _is_locked(file.fileno()):
            file.close()
            self._lock.release()
            raise in_use
        return file

    def _write(self, content: bytes) -> None:
        """Append and flush to disk. After a failure, no part of the content is left in the file."""
        size = self._file.seek(0, os.SEEK_END)
        try:
            while content:
                written = self._file.write(content)
                content = content[written:]
            sync_to_disk(self._file.fileno())
        except BaseException as error:
            self._file.truncate(size)
            if isinstance(error, OSError):
                error.filename = str(self.path)
            raise

    def _mend_last_line(self) -> None:
        """End a last line that only lacks its line break. A torn one was never answered."""
        _, _, last = self._found.rpartition(b"\n")
        if _is_whole(last):
            self._write(b"\n")
        else:
            self._file.truncate(len(self._found) - len(last))

    def _replace(self, contents: JournalContents) -> None:
        """Rewrite the file. If it has any records, a copy of it is kept."""
        files = {}
        backup = self._backup_path()
        if self.contents.records:
            files[backup] = self._found
        files[self._real_path] = b"".join(map(_encoded, [contents.header, *contents.records]))
        permissions = self._real_path.stat().st_mode
        self._file.close()
        replace_files(files)
        for path in files:
            path.chmod(permissions)
        _sync_folder(self._real_path.parent)
        self._file = self._open_locked()
        if backup in files:
            notify(f"Migrated the journal {self.path}. The old file is kept as {backup}.")

    def _backup_path(self) -> Path:
        """Return a free name, such as journal.format3.jsonl or else journal.format3.2.jsonl."""
        stem = f"{self._real_path.stem}.format{self.contents.header['format']}"
        backup = self._real_path.with_stem(stem)
        number = 1
        while backup.exists():
            number += 1
            backup = self._real_path.with_stem(f"{stem}.{number}")
        return backup


def read_journal(path: Path) -> JournalContents:
    """Read a journal without locking or changing it. Another process may be using it."""
    try:
        return _parsed(path, path.read_bytes())
    except OSError as error:
        raise read_error(path, error) from None


@contextmanager
def _damage_located(path: Path, line: int) -> Iterator[None]:
    """Report a failure to take in a record as damage to its line."""
    try:
        yield
    except (InputError, EpisodeError) as error:
        advice = "A line may have been deleted, repeated or changed; restore it from a backup."
        raise InputError(f"{path}:{line}: the journal is damaged here: {error}. {advice}") from None
    except _MALFORMED_ERRORS:
        raise InputError(f"{path}:{line}: the journal is damaged here") from None


def _parsed(path: Path, content: bytes) -> JournalContents:
    """Parse a journal, without a last line that was torn while it was being written."""
    is_torn_in_opening = _OPENING.startswith(content)
    if not content.startswith(_OPENING) and not is_torn_in_opening:
        raise InputError(f"{path}:1: not a rabbi journal")
    lines = content.split(b"\n")
    if not _is_whole(lines[-1]):
        lines.pop()
    if not lines:
        return JournalContents(path, {}, [])
    with _damage_located(path, 1):
        header = json.loads(lines[0])
    if header.get("format") not in range(1, FORMAT + 1):
        raise InputError(f"{path}: format {header.get('format')} needs a newer rabbi")
    records = []
    for number, line in enumerate(lines[1:], 2):
        with _damage_located(path, number):
            record = upgraded_record(json.loads(line), header["format"], number)
            if record["line"] != number:
                raise InputError(f"this line was written as line {record['line']}")
        records.append(record)
    return JournalContents(path, header, records)


def _is_whole(line: bytes) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def _encoded(record: Json) -> bytes:
    return json.dumps(record).encode() + b"\n"


def _is_locked(descriptor: int) -> bool:
    """Try to lock the journal file itself, and return whether another process has locked it.

    Unlike the separate lock file, this lock also covers hard links.
    """
    if sys.platform != "win32":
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
