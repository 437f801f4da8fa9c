"""Read a whole raw export according to the import flags."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.conventions import detect_derived_conventions, detect_raw_conventions
from rabbi_cli.importing.derived import RowsFailed, as_definition, derive, passes, seconds_held
from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.left_out import left_out_rows
from rabbi_cli.importing.sql import Sql
from rabbi_cli.importing.sql_kinds import choose_sql_types
from rabbi_cli.importing.suspicious_values import misreading_warnings, remarks
from rabbi_cli.importing.values import ParsedColumns, are_few
from rabbi_cli.model.arrays import Bools, Ints
from rabbi_cli.readers.left_out import LeftOutRows
from rabbi_cli.readers.read_sheet import read_sheet
from rabbi_cli.readers.rows import TableFile
from rabbi_cli.readers.sheet import Sheet
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.log import warn

_ERROR_CELLS = "have an unreadable cell"
Result = TypeVar("Result")


@dataclass(frozen=True)
class RawLog:
    flags: ImportFlags  #: completed with the conventions detected in the file
    fields: Fields
    rows: int
    left_out: dict[str, Ints]  #: the line numbers of the rows left out, by reason
    #: The rows left out that live use needs, because they may hold stock.
    holding_rows: list[LeftOutRows]
    unusual_rows: dict[str, Ints]
    remarks: list[str]  #: notes on how ambiguous values were interpreted

    def counts(self) -> Iterator[str]:
        """Yield a summary line for each kind of row that was left out or is unusual."""
        for reason, lines in self.left_out.items():
            yield f"Rows left out because they {reason}: {len(lines):,} (first at line {lines[0]})."
        for description, lines in self.unusual_rows.items():
            yield f"Rows that {description}: {len(lines):,} (first at line {lines[0]})."


def read_raw_log(path: Path, flags: ImportFlags) -> RawLog:
    sheet = read_sheet(TableFile(path, flags.reads, flags.sheet, flags.names, raw=True))
    _check_columns(sheet, flags)
    values, sql = ParsedColumns(sheet, flags), Sql()
    detect_raw_conventions(values)
    values.update_flags(
        column_kinds=choose_sql_types(values, sql, list(map(as_definition, flags.where)))
    )

    all_rows, kept = values, _RemainingRows(values)
    for condition in flags.where:
        kept.filter(sql, condition)
    values = kept.evaluated(lambda raw: derive(raw, sql, flags.derived()))
    values = kept.without_cell_errors(values)
    detect_derived_conventions(values)
    all_rows.flags = kept.values.flags = flags = values.flags

    fields = Fields(values, seconds_held(kept.values, sql))
    for message in misreading_warnings(values, fields, sql):
        warn(message)
    if not fields.usable.any():
        reasons = "; ".join(f"{len(lines):,} {why}" for why, lines in fields.left_out.items())
        raise sheet.error(f"no row can be used: {reasons}")
    if len(late := fields.late()):
        sheet.unusual_rows["were booked after their start (kept)"] = late
    left_out, notes = kept.left_out | fields.left_out, list(remarks(kept.values, values))
    holding = []
    if left_out and not flags.is_calendar_in_episodes:
        holding = left_out_rows(all_rows, fields, kept.failed, sql)
    return RawLog(flags, fields, len(sheet), left_out, holding, sheet.unusual_rows, notes)


class _RemainingRows:
    """The rows that are still kept, and the line numbers of the others by reason."""

    def __init__(self, values: ParsedColumns) -> None:
        self.values = values
        self.left_out: dict[str, Ints] = {}
        #: The lines that were left out for an error, rather than by `--where`.
        self.failed: Ints = np.zeros(0, np.int64)

    def filter(self, sql: Sql, condition: str) -> None:
        passing = self.evaluated(lambda values: passes(values, sql, condition))
        if not passing.any():
            raise self.values.sheet.error(f"no row matches --where {condition!r}")
        self._leave_out(~passing, f"don't match --where {condition!r}")

    def without_cell_errors(self, values: ParsedColumns) -> ParsedColumns:
        """Leave out the rows that lack a value because of a spreadsheet's error cell.

        `values` includes the derived columns, in which SQL may have replaced a missing value.
        """
        sheet, flags, causes = values.sheet, values.flags, {}
        if not sheet.errors:
            return values
        rows = {line: row for row, line in enumerate(sheet.lines.tolist())}
        for used in flags.used_columns():
            sources = flags.inputs_of(used) or [sheet.find(used) or used]
            column = sheet.column(used)
            for (line, name), cause in sheet.errors.items():
                if name in sources and line in rows and not column[rows[line]]:
                    causes[rows[line]] = f"{name}: {cause}"
        if not causes:
            return values
        more = len(causes) - 1
        others = f" (and similarly in {counted(more, 'more row')})" if more else ""
        error = sheet.error(causes[min(causes)] + others, min(causes))
        if not are_few(len(causes), len(sheet)):
            advice = "Fix the cells, or drop their rows with --where 'COL IS NOT NULL'."
            raise InputError(f"{error}. {advice}")
        warn(f"{error}; such rows are left out")
        unreadable = np.isin(np.arange(len(sheet)), list(causes))
        self._leave_out_failed(unreadable, _ERROR_CELLS)
        return values.only(~unreadable)

    def evaluated(self, evaluate: Callable[[ParsedColumns], Result]) -> Result:
        """Evaluate, leaving out the rows on which an expression fails if they are few.

        An example is a row with the date 29 February 2023.
        """
        while True:
            try:
                return evaluate(self.values)
            except RowsFailed as error:
                count, rows = int(error.rows.sum()), len(error.rows)
                others = f" (and in {counted(count - 1, 'more row')})" if count > 1 else ""
                message = f"{error}{others}"
                if not are_few(count, rows) or count > rows / 2:
                    raise InputError(message) from None
                warn(f"{message}; such rows are left out")
                self._leave_out_failed(error.rows, f"cause an error in {error.flag}")

    def _leave_out_failed(self, rows: Bools, reason: str) -> None:
        self.failed = np.union1d(self.failed, self.values.sheet.lines[rows])
        self._leave_out(rows, reason)

    def _leave_out(self, rows: Bools, reason: str) -> None:
        if rows.any():
            earlier = self.left_out.get(reason, np.zeros(0, np.int64))
            self.left_out[reason] = np.union1d(earlier, self.values.sheet.lines[rows])
            self.values = self.values.only(~rows)


def _check_columns(sheet: Sheet, flags: ImportFlags) -> None:
    derived = [name for name, _ in flags.derived()]
    for name in flags.used_columns():
        if name.casefold() not in map(str.casefold, derived) and sheet.find(name) is None:
            raise sheet.unknown_column(name, derived)
    if not len(sheet):
        raise sheet.error(f"the log has a header, but no rows{sheet.advice}")
