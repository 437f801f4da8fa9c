"""Write the folder of an import: a spec, a clean log, and backups of the files that they replace.

No edit of an earlier import is lost. The spec's last line has checksums of the spec, the log and
any turned-away requests as the import wrote them, by which the next import notices edits.
"""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.experiment.load import MAX_BYTES
from rabbi_cli.experiment.schema import folder_name
from rabbi_cli.experiment.yaml_text import dump_yaml
from rabbi_cli.importing.left_out import LEFT_OUT_FILE, is_left_out_file, left_out_table
from rabbi_cli.importing.raw_log import RawLog
from rabbi_cli.support.csv_files import csv_text
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import make_folder, read_text, replace_files

SPEC_FILE = "spec.yaml"
TURNED_AWAY_FILE = "turned_away.csv"

_CHECKSUMS_COMMENT = "# Checksums, by which the next import notices edits:"
_CHECKSUMS = re.compile(
    rf"{_CHECKSUMS_COMMENT} (?P<spec>\w+) (?P<log>\w+)(?: (?P<turned_away>\w+))?\n"
)
#: The number of hexadecimal digits in a checksum.
_CHECKSUM_LENGTH = 12

Table = Iterable[Sequence[object]]


def spec_text(
    raw: RawLog, flags: ImportFlags, out: Path, sections: dict[str, Any], capacity_key: str
) -> str:
    """Return the YAML of a spec with these sections, a name and the flags.

    The flags go under `import`, which is last unless `sections` reserves a place for it. A comment
    there points to `capacity_key`, where this kind of spec has its capacities.
    """
    try:
        name = folder_name(out.resolve().name or ".")
    except ValueError as error:
        raise InputError(f"--out {out}: {error}") from None
    description = f"A backtest on {', '.join(raw.flags.files)}."
    head = {"name": name, "description": description, "solver": "auto"}
    recorded = flags.model_dump(exclude_defaults=True, by_alias=True)
    recorded["left_out"] = LEFT_OUT_FILE if raw.holding_rows else None
    text = dump_yaml(head | sections | {"import": recorded})
    note = f"# How the log was read. To change a capacity, edit `{capacity_key}` instead."
    return text.replace("\nimport:\n", f"\n{note}\nimport:\n")


def write_import(
    text: str, log: Path, rows: Table, raw: RawLog, turned_away: Table | None = None
) -> list[Path]:
    """Write the spec's text, and the rows that were kept, left out and turned away.

    Return the backups that were made.
    """
    spec = log.with_name(SPEC_FILE)
    left_out = log.with_name(LEFT_OUT_FILE)
    estimate = log.with_name(TURNED_AWAY_FILE)
    old_text = read_text(spec, MAX_BYTES) if spec.exists() else ""
    _check_replaceable(log, raw, was_imported=f"path: {log.name}" in old_text)
    _check_replaceable(spec, raw, was_imported="\nimport:" in f"\n{old_text}")
    had_left_out = is_left_out_file(left_out) and not _is_export(left_out, raw)
    had_estimate = _is_as_imported(estimate, old_text) and not _is_export(estimate, raw)

    tables = {log: csv_text(rows)}
    if turned_away is not None:
        _check_replaceable(estimate, raw, was_imported=True)
        tables[estimate] = csv_text(turned_away)
    new_text = _with_checksums(text, tables.values())
    files: dict[Path, str | bytes] = {**tables}
    if raw.holding_rows:
        _check_replaceable(left_out, raw, was_imported=had_left_out)
        files[left_out] = csv_text(left_out_table(raw.holding_rows))
    files[spec] = new_text

    backups: dict[Path, str | bytes] = {}
    if spec.exists() and old_text != new_text:
        backups[_spec_backup(spec)] = spec.read_bytes()
    for path, table in tables.items():
        if path.exists() and _would_lose_edits(path, old_text, table):
            backups[_log_backup(path)] = path.read_bytes()

    make_folder(log.parent)
    replace_files(backups | files)
    if had_left_out and not raw.holding_rows:
        left_out.unlink()
    if had_estimate and turned_away is None:
        estimate.unlink()
    return list(backups)


def _check_replaceable(path: Path, raw: RawLog, was_imported: bool) -> None:
    if path.exists() and (_is_export(path, raw) or not was_imported):
        raise InputError(f"{path}: `rabbi import` didn't write this file; choose another --out")


def _is_export(path: Path, raw: RawLog) -> bool:
    return any(map(path.samefile, raw.paths))


# Backups


def _spec_backup(spec: Path) -> Path:
    """Return where to keep a spec. It replaces a backup without edits, so those don't pile up."""
    return next(path for path in _backup_names(spec) if not path.exists() or _is_unedited(path))


def _log_backup(log: Path) -> Path:
    return next(path for path in _backup_names(log) if not path.exists())


def _backup_names(path: Path) -> Iterator[Path]:
    """Yield `spec.previous.yaml`, `spec.previous.2.yaml` and so on."""
    yield path.with_suffix(f".previous{path.suffix}")
    for number in count(2):
        yield path.with_suffix(f".previous.{number}{path.suffix}")


def _would_lose_edits(log: Path, old_spec_text: str, new_log_text: str) -> bool:
    """Return whether a log may have been edited. Without a checksum, nothing shows it wasn't."""
    return not _is_as_imported(log, old_spec_text) and log.read_bytes() != new_log_text.encode()


def _is_as_imported(table: Path, old_spec_text: str) -> bool:
    """Return whether a spec has the checksum of a log, or of its turned-away requests."""
    checksums = _CHECKSUMS.search(old_spec_text)
    if checksums is None or not table.is_file():
        return False
    recorded = checksums["turned_away" if table.name == TURNED_AWAY_FILE else "log"]
    return recorded == _checksum(table.read_bytes())


def _is_unedited(spec: Path) -> bool:
    text = spec.read_bytes().decode(errors="replace")
    checksums = _CHECKSUMS.search(text)
    without_comment = _CHECKSUMS.sub("", text)
    return checksums is not None and checksums["spec"] == _checksum(without_comment.encode())


def _with_checksums(text: str, tables: Iterable[str]) -> str:
    checksums = " ".join(_checksum(content.encode()) for content in (text, *tables))
    return f"{text}{_CHECKSUMS_COMMENT} {checksums}\n"


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_CHECKSUM_LENGTH]
