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

from rabbi_cli.results.earlier_files import keep_copies
from rabbi_cli.results.migrations import (
    FIGURE_LIST,
    figures_on_page,
    listed_figures,
    unrecorded_pages_and_tables,
)
from rabbi_cli.results.table_files import set_aside
from rabbi_cli.support.files import make_folder, replace_files
from rabbi_cli.support.log import notify

FIGURES = "figures"
_RECORD = ".report.json"


class _Record(NamedTuple):
    subject: str  #: a hash of the results that the report shows
    hashes: dict[str, str]  #: by the file's path within the result folder


def replace_report(folder: Path, files: Mapping[str, bytes], shown: str) -> None:
    """Write a report's files, given by their paths within the folder.

    `shown` is a text that identifies the results in the report. Earlier figures that show the same
    results stay, so that reports in several formats add up. Other earlier files are removed.
    """
    earlier, subject = _read_record(folder), _hash(shown.encode())
    kept = {}
    for name, content_hash in earlier.hashes.items():
        if name in files:
            continue
        if earlier.subject == subject and name.startswith(f"{FIGURES}/"):
            kept[name] = content_hash
        else:
            _remove(folder / name, content_hash)
    for name, content in files.items():
        path = folder / name
        make_folder(path.parent)
        if path.is_file() and _hash(path.read_bytes()) not in (
            earlier.hashes.get(name),
            _hash(content),
        ):
            set_aside(path, "was changed after rabbi wrote it" if name in earlier.hashes else None)
    hashes = kept | {name: _hash(content) for name, content in files.items()}
    record = json.dumps(_Record(subject, hashes)._asdict(), indent=1, sort_keys=True)
    contents = {folder / name: content for name, content in files.items()}
    replace_files({**contents, folder / _RECORD: record})
    (folder / FIGURE_LIST).unlink(missing_ok=True)


def remove_report(folder: Path) -> bool:
    """Remove the report, and return whether there was one."""
    hashes = _read_record(folder).hashes
    for name, content_hash in hashes.items():
        _remove(folder / name, content_hash)
    (folder / _RECORD).unlink(missing_ok=True)
    if hashes:
        # This fails unless the folder is there, and holds nothing of the user's.
        with suppress(OSError):
            (folder / FIGURE_LIST).unlink(missing_ok=True)
            (folder / FIGURES).rmdir()
    return bool(hashes)


def _remove(path: Path, content_hash: str) -> None:
    if not path.is_file():
        return
    if _hash(path.read_bytes()) == content_hash:
        path.unlink()
    else:
        set_aside(path, "was changed after rabbi wrote it")


def _read_record(folder: Path) -> _Record:
    """Read the record. If it is missing or damaged, recognize the files by their content.

    Nothing then shows whether the user has edited them, so a copy of them is kept.
    """
    with suppress(OSError, ValueError, TypeError, AttributeError):
        record = _Record(**json.loads((folder / _RECORD).read_bytes()))
        hashes = {name: value for name, value in record.hashes.items() if _is_report_path(name)}
        return _Record(record.subject, hashes)
    subject, figures = listed_figures(folder)
    names = [*unrecorded_pages_and_tables(folder), *filter(_is_report_path, figures)]
    names += figures_on_page(folder)
    present = [name for name in names if (folder / name).is_file()]
    if present:
        notify(f"A copy of the earlier report is kept in {keep_copies(folder, present)}.")
    return _Record(subject, {name: _hash((folder / name).read_bytes()) for name in present})


def _is_report_path(name: str) -> bool:
    """Whether a path stays within the result folder, whatever a record may say."""
    return name.removeprefix(f"{FIGURES}/") == Path(name).name


def _hash(content: bytes) -> str:
    """Hash a file's content. Line ends are ignored, because Git may have converted them."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
