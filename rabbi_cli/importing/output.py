"""Write the output of an import: a spec and a clean log in the same folder."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from rabbi_cli.calendar.pools import pool_key
from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.experiment.load import MAX_BYTES
from rabbi_cli.experiment.schema import folder_name
from rabbi_cli.experiment.yaml_text import dump_yaml
from rabbi_cli.importing.left_out import LEFT_OUT_FILE, is_left_out_file, left_out_table
from rabbi_cli.importing.raw_log import RawLog
from rabbi_cli.support.csv_files import csv_text
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.files import make_folder, read_text, replace_files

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


def spec_text(raw: RawLog, out: Path, blocks: dict[str, Any], capacity_key: str) -> str:
    """Return the spec's YAML. The flags go under `import`, at that key's position in `blocks`."""
    flags = raw.flags
    try:
        name = folder_name(out.resolve().name or ".")
    except ValueError as error:
        raise InputError(f"--out {out}: {error}") from None
    description = f"A backtest on {', '.join(flags.files)}."
    head = {"name": name, "description": description, "solver": "auto"}
    record = flags.model_dump(exclude_defaults=True, by_alias=True)
    record["left_out"] = LEFT_OUT_FILE if raw.holding_rows else None
    note = f"# How the log was read. To change a capacity, edit `{capacity_key}` instead."
    text = dump_yaml(head | blocks | {"import": record})
    return text.replace("\nimport:\n", f"\n{note}\nimport:\n")


def write_import(text: str, log: Path, rows: Iterable[Sequence[object]], raw: RawLog) -> list[Path]:
    """Write the spec, the log and the rows left out. Return the backups that were made."""
    spec, left_out = log.with_name("spec.yaml"), log.with_name(LEFT_OUT_FILE)
    earlier = read_text(spec, MAX_BYTES) if spec.exists() else ""
    _check_replaceable(log, f"path: {log.name}" in earlier, raw)
    _check_replaceable(spec, "\nimport:" in f"\n{earlier}", raw)
    had_left_out = is_left_out_file(left_out) and not _is_export(left_out, raw)

    log_text = csv_text(rows)
    contents: dict[Path, str | bytes] = {log: log_text}
    if raw.holding_rows:
        _check_replaceable(left_out, had_left_out, raw)
        contents[left_out] = csv_text(left_out_table(raw.holding_rows))
    spec_with_checksums = with_checksums(text, log_text)
    backups = backups_of(spec, earlier, spec_with_checksums, log, log_text)
    make_folder(log.parent)
    replace_files(backups | contents | {spec: spec_with_checksums})
    if had_left_out and not raw.holding_rows:
        left_out.unlink()
    return list(backups)


def _check_replaceable(path: Path, was_imported: bool, raw: RawLog) -> None:
    if path.exists() and (_is_export(path, raw) or not was_imported):
        raise InputError(f"{path}: `rabbi import` didn't write this file; choose another --out")


def _is_export(path: Path, raw: RawLog) -> bool:
    return any(map(path.samefile, raw.paths))


def pool_capacities(flags: ImportFlags, asked: Iterable[str | None]) -> dict[str | None, float]:
    """Return each pool's capacity, in order of first appearance in the log.

    Pools that the flags name, but no request asks for, come last.
    """
    given, capacities = flags.capacities(), {}
    pools = list(dict.fromkeys(asked))
    named = [pool for pool in given if pool is not None]
    for pool in pools:
        if pool not in given and None not in given:
            raise InputError(
                f"--capacity: the pool {pool!r} has no capacity; add {pool}=N, or a plain N for "
                "all the other pools"
            )
        capacities[pool] = given[pool if pool in given else None]
    upgrades = {pool_key(pool) for better in flags.upgrades().values() for pool in better}
    for pool in named:
        if pool not in capacities and pool_key(pool) not in upgrades and None in given:
            raise InputError(f"--capacity: {unknown('pool', pool, filter(None, pools))}")
        capacities.setdefault(pool, given[pool])
    return capacities
