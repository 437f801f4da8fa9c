"""Read a raw export, in one file or several, as one log."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rabbi_cli.calendar.pools import pool_key
from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.conventions import detect_derived_conventions, detect_raw_conventions
from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.filters import RowFilter, Selection
from rabbi_cli.importing.left_out import LeftOutRows, left_out_rows
from rabbi_cli.importing.overlap import superseded_rows, warn_of_repeats
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import elapsed_seconds
from rabbi_cli.importing.suspicious_values import misreading_warnings, remarks
from rabbi_cli.readers.read_sheet import read_sheet
from rabbi_cli.readers.rows import TableFile
from rabbi_cli.readers.sheet import JoinedSheet, joined_lines
from rabbi_cli.support.arrays import Bools, Ints
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.log import warn


@dataclass(frozen=True)
class RawLog:
    """The rows of an export that match the flags, and an account of all the others."""

    paths: Sequence[Path]
    fields: Fields
    rows: int  #: how many were read
    left_out: dict[str, Ints]  #: the line numbers of the rows left out, by reason
    #: The rows left out that live use needs, because they may hold stock.
    holding_rows: list[LeftOutRows]
    unusual_rows: dict[str, Ints]  #: their line numbers, by what is unusual
    remarks: list[str]  #: notes on how ambiguous values were interpreted

    @property
    def flags(self) -> ImportFlags:
        """The flags, completed with the conventions that were detected in the last file."""
        return self.fields.flags

    def counts(self) -> Iterator[str]:
        """Yield a summary line for each kind of row that was left out or is unusual."""
        for reason, lines in self.left_out.items():
            yield f"Rows left out because they {reason}: {self.count(lines)}."
        for description, lines in self.unusual_rows.items():
            yield f"Rows that {description}: {self.count(lines)}."

    def count(self, lines: Ints) -> str:
        """Say how many these lines are, and which is the first."""
        return f"{len(lines):,} (first at {self.fields.sheet.line_name(lines.min())})"

    def assumptions(self) -> Iterator[str]:
        """Yield the summary lines that say what the import took for granted."""
        yield from self.remarks
        yield "The backtest assumes that a request's reward and duration are known when it is made."

    def capacities(self, asked: Iterable[str | None]) -> dict[str | None, float]:
        """Return each pool's capacity, starting with the pools that requests have `asked` for.

        Pools that only the flags name come last. Without `--resource`, the one pool is None.
        """
        given = self.flags.capacities()
        default = given.get(None)
        pools = list(dict.fromkeys(asked))
        capacities = {}
        for pool in pools:
            capacity = given.get(pool, default)
            if capacity is None:
                raise InputError(
                    f"--capacity: the pool {pool!r} has no capacity; add {pool}=N, or a plain N "
                    "for all the other pools"
                )
            capacities[pool] = capacity

        for pool, capacity in given.items():
            if pool is None or pool in capacities:
                continue
            # A misspelt name would leave the real pool with the default capacity, unnoticed.
            if default is not None and not self._is_upgrade(pool):
                raise InputError(f"--capacity: {unknown('pool', pool, filter(None, pools))}")
            capacities[pool] = capacity
        return capacities

    def _is_upgrade(self, pool: str) -> bool:
        upgrades = self.flags.upgrades().values()
        return any(pool_key(pool) in map(pool_key, better) for better in upgrades)


def read_raw_log(paths: Sequence[Path], flags: ImportFlags) -> RawLog:
    """Read the files of an export, from the oldest to the newest, and join their rows."""
    files = _open_files(paths, flags)
    sql = Sql()
    detect_raw_conventions(files, sql)
    superseded = superseded_rows(files, sql)
    parts = [_read_file(file, rows, sql) for file, rows in zip(files, superseded, strict=True)]
    fields = _joined_fields(parts, JoinedSheet.of([file.sheet.source for file in files]), flags)
    warn_of_repeats(fields)

    holding_rows = []
    all_remarks = []
    for part in parts:
        holding_rows += part.holding_rows
        all_remarks += part.remarks
    left_out = _joined_by_kind([part.left_out for part in parts])
    unusual_rows = _joined_by_kind([file.sheet.unusual_rows for file in files])
    return RawLog(
        paths=paths,
        fields=fields,
        rows=sum(len(file.sheet) for file in files),
        left_out=left_out | fields.left_out,
        holding_rows=holding_rows,
        unusual_rows=unusual_rows | fields.unusual_rows(),
        remarks=list(dict.fromkeys(all_remarks)),
    )


def _open_files(paths: Sequence[Path], flags: ImportFlags) -> list[ParsedColumns]:
    """Open each file that has rows."""
    files = [_open_file(path, flags) for path in paths]
    for index, path in enumerate(paths):
        if any(path.samefile(earlier) for earlier in paths[:index]):
            raise InputError(f"{path}: the file is given twice")
    with_rows = [file for file in files if len(file.sheet)]
    if not with_rows:
        sheet = files[0].sheet
        raise sheet.error(f"the log has a header, but no rows{sheet.advice}")
    return with_rows


def _open_file(path: Path, flags: ImportFlags) -> ParsedColumns:
    """Read the columns that the flags need. Raises InputError if one is missing."""
    sheet = read_sheet(TableFile(path, flags.reads, flags.sheet, flags.names, raw=True))
    derived = [name for name, _ in flags.derived()]
    for name in flags.used_columns():
        is_derived = name.casefold() in map(str.casefold, derived)
        if not is_derived and sheet.find(name) is None:
            raise sheet.unknown_column(name, derived)
    return ParsedColumns(sheet, flags)


@dataclass(frozen=True)
class _Part:
    """What one file adds to the log. The attributes are as in `RawLog`."""

    left_out: dict[str, Ints]
    #: The rows that match the flags, usable or not. None if there are no such rows.
    fields: Fields | None = None
    holding_rows: list[LeftOutRows] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def _read_file(file: ParsedColumns, superseded: Bools, sql: Sql) -> _Part:
    """Filter a file's rows, compute the derived columns and parse the values."""
    row_filter = RowFilter(file, sql)
    row_filter.leave_out(superseded, "are also in a later file")
    selection = row_filter.select()
    if selection is None:
        return _Part(row_filter.left_out)

    fields = _fields_of(selection, sql)
    holding_rows = []
    # Bookings that were cut into episodes can't be decided live.
    if (row_filter.left_out or fields.left_out) and not file.flags.is_calendar_in_episodes:
        holding_rows = left_out_rows(file.with_flags(fields.flags), fields, row_filter.failed, sql)
    return _Part(row_filter.left_out, fields, holding_rows, list(remarks(selection.raw, fields)))


def _fields_of(selection: Selection, sql: Sql) -> Fields:
    """Parse the rows that are kept, and warn of any sign that they were misread."""
    raw, derived, is_kept = selection
    # Taking rows would drop the columns that have been parsed already.
    kept = derived if is_kept.all() else derived.only(is_kept)
    detect_derived_conventions(kept)
    elapsed = elapsed_seconds(raw.with_flags(kept.flags), sql)
    if elapsed is not None:
        elapsed = elapsed[is_kept]
    fields = Fields.of(kept, elapsed)
    for message in misreading_warnings(kept, fields, sql):
        warn(message)
    return fields


def _joined_fields(parts: list[_Part], sheet: JoinedSheet, flags: ImportFlags) -> Fields:
    """Join the files' rows. Raises InputError if none of them can be used."""
    by_file = {index: part.fields for index, part in enumerate(parts) if part.fields is not None}
    if not by_file:
        conditions = " and ".join(f"--where {condition!r}" for condition in flags.where)
        raise sheet.error(f"no row matches {conditions}")
    fields = Fields.joined(by_file, sheet)
    if not fields.usable.any():
        reasons = "; ".join(f"{len(lines):,} {why}" for why, lines in fields.left_out.items())
        raise sheet.error(f"no row can be used: {reasons}")
    return fields


def _joined_by_kind(files: list[dict[str, Ints]]) -> dict[str, Ints]:
    """Join the line numbers that each file has for each kind of row."""
    parts: dict[str, list[Ints]] = {}
    for index, lines_by_kind in enumerate(files):
        for kind, lines in lines_by_kind.items():
            parts.setdefault(kind, []).append(joined_lines(index, lines))
    return {kind: np.concatenate(lines) for kind, lines in parts.items()}
