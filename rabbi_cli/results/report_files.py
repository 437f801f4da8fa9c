"""The files that `rabbi report` adds to a result folder. None of them outlives its tables.

A hidden record has the hash of each one, so that they can be told from the user's own files, which
are never deleted or overwritten.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rabbi_cli.results.migrations import remove_figure_list, unrecorded_report
from rabbi_cli.results.user_files import keep_copies, set_aside
from rabbi_cli.support.files import make_folder, replace_files
from rabbi_cli.support.log import notify

#: The folder of the figures, within a result folder.
FIGURES = "figures"
_RECORD_FILE = ".report.json"
_EDITED = "was changed after rabbi wrote it"


class _Record(NamedTuple):
    subject: str  #: a hash of the results that the report shows
    hashes: dict[str, str]  #: by the file's path within the result folder


def replace_report(folder: Path, files: Mapping[str, bytes], shown: str) -> None:
    """Write a report's files, given by their paths within the folder.

    `shown` is a text that identifies the results in the report. Earlier figures that show the same
    results stay, so that reports in several formats add up. Other earlier files are removed.
    """
    earlier = _read_record(folder)
    record = _Record(subject=_hash(shown.encode()), hashes={})
    for name, written_hash in earlier.hashes.items():
        if name in files:
            continue
        if earlier.subject == record.subject and name.startswith(f"{FIGURES}/"):
            record.hashes[name] = written_hash
        else:
            _remove(folder / name, written_hash)

    contents: dict[Path, str | bytes] = {}
    for name, content in files.items():
        record.hashes[name] = _hash(content)
        _make_way(folder / name, earlier.hashes.get(name), record.hashes[name])
        contents[folder / name] = content
    contents[folder / _RECORD_FILE] = json.dumps(record._asdict(), indent=1, sort_keys=True)
    replace_files(contents)
    remove_figure_list(folder)


def remove_report(folder: Path) -> bool:
    """Remove the report, and return whether there was one."""
    hashes = _read_record(folder).hashes
    for name, written_hash in hashes.items():
        _remove(folder / name, written_hash)
    (folder / _RECORD_FILE).unlink(missing_ok=True)
    if not hashes:
        return False
    # This fails unless the folder is there, and holds nothing of the user's.
    with suppress(OSError):
        remove_figure_list(folder)
        (folder / FIGURES).rmdir()
    return True


def _make_way(path: Path, written_hash: str | None, new_hash: str) -> None:
    """Prepare a path for a new file. If the user's work is there, it is set aside."""
    make_folder(path.parent)
    if not path.is_file() or _hash(path.read_bytes()) in (written_hash, new_hash):
        return
    if written_hash is None:
        set_aside(path)
    else:
        set_aside(path, _EDITED)


def _remove(path: Path, written_hash: str) -> None:
    """Delete a file of the report, or set it aside if the user has edited it."""
    if not path.is_file():
        return
    if _hash(path.read_bytes()) == written_hash:
        path.unlink()
    else:
        set_aside(path, _EDITED)


def _read_record(folder: Path) -> _Record:
    try:
        record = _Record(**json.loads((folder / _RECORD_FILE).read_bytes()))
        hashes = {name: value for name, value in record.hashes.items() if _is_report_path(name)}
    except (OSError, ValueError, TypeError, AttributeError):
        return _rebuild_record(folder)
    return _Record(record.subject, hashes)


def _rebuild_record(folder: Path) -> _Record:
    """Make up for a missing or damaged record, by recognizing the files from their content.

    Nothing then shows whether the user has edited them, so a copy of them is kept.
    """
    report = unrecorded_report(folder)
    hashes = {}
    for name in report.names:
        if _is_report_path(name) and (folder / name).is_file():
            hashes[name] = _hash((folder / name).read_bytes())
    if hashes:
        copies = keep_copies(folder, hashes)
        notify(f"A copy of the earlier report is kept in {copies}.")
    return _Record(report.subject, hashes)


def _is_report_path(name: str) -> bool:
    """Whether a path stays within the result folder, whatever a record may say."""
    return name.removeprefix(f"{FIGURES}/") == Path(name).name


def _hash(content: bytes) -> str:
    """Hash a file's content. Line ends are ignored, because Git may have converted them."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
