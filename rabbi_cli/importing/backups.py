"""Keep the files that an import replaces, so that no edit of them is lost.

The spec's last line has checksums of the spec and the log as the import wrote them.
"""

import hashlib
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

_COMMENT = "# Checksums, by which the next import notices edits:"
_CHECKSUMS = re.compile(rf"{_COMMENT} (?P<spec>\w+) (?P<log>\w+)\n")


def with_checksums(spec_text: str, log_text: str) -> str:
    checksums = f"{_checksum(spec_text.encode())} {_checksum(log_text.encode())}"
    return f"{spec_text}{_COMMENT} {checksums}\n"


def backups_of(
    spec: Path, old_text: str, new_text: str, log: Path, new_log_text: str
) -> dict[Path, str | bytes]:
    """Return the backups to write, by their paths.

    A spec that differs becomes `spec.previous.yaml`. If that file has edits already, it stays, and
    the next free name of `spec.previous.2.yaml` and so on is used. An edited log is kept likewise.
    """
    backups: dict[Path, str | bytes] = {}
    if spec.exists() and old_text != new_text:
        names = _backup_names(spec)
        backup = next(path for path in names if not path.exists() or _is_unedited(path))
        backups[backup] = spec.read_bytes()
    if log.exists():
        # Without a checksum, nothing shows that the log wasn't edited.
        old_log, checksums = log.read_bytes(), _CHECKSUMS.search(old_text)
        is_unedited = checksums is not None and checksums["log"] == _checksum(old_log)
        if not is_unedited and old_log != new_log_text.encode():
            backup = next(path for path in _backup_names(log) if not path.exists())
            backups[backup] = old_log
    return backups


def _backup_names(path: Path) -> Iterator[Path]:
    yield path.with_suffix(f".previous{path.suffix}")
    for number in count(2):
        yield path.with_suffix(f".previous.{number}{path.suffix}")


def _is_unedited(spec: Path) -> bool:
    text = spec.read_bytes().decode(errors="replace")
    checksums = _CHECKSUMS.search(text)
    without_comment = _CHECKSUMS.sub("", text)
    return checksums is not None and checksums["spec"] == _checksum(without_comment.encode())


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
