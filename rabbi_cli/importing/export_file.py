"""Read one file of a raw export according to the import flags."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.conventions import detect_derived_conventions
from rabbi_cli.importing.derived import RowsFailed, derive, passes, seconds_held
from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.left_out import left_out_rows
from rabbi_cli.importing.sql import Sql
from rabbi_cli.importing.suspicious_values import misreading_warnings, remarks
from rabbi_cli.importing.values import ParsedColumns, are_few
from rabbi_cli.importing.windows import check_windows_have_rows, needs_other_rows
from rabbi_cli.model.arrays import Bools, Ints
from rabbi_cli.readers.expressions import has_window
from rabbi_cli.readers.left_out import LeftOutRows
from rabbi_cli.readers.read_sheet import read_sheet
from rabbi_cli.readers.rows import TableFile
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.log import warn

_ERROR_CELLS = "have an unreadable cell"
Result = TypeVar("Result")


@dataclass(frozen=True)
class ExportFile:
    """What the flags select from one file."""

    #: The rows that are part of the log, usable or not. None if there are no such rows.
    fields: Fields | None
    left_out: dict[str, Ints]  #: the line numbers of the other rows, by reason
    #: The rows left out that live use needs, because they may hold stock.
    holding_rows: list[LeftOutRows]
    remarks: list[str]  #: notes on how ambiguous values were interpreted


def open_export(path: Path, flags: ImportFlags) -> ParsedColumns:
    """Read the columns that the flags need. Raises InputError if one is missing."""
    sheet = read_sheet(TableFile(path, flags.reads, flags.sheet, flags.names, raw=True))
    derived = [name for name, _ in flags.derived()]
    for name in flags.used_columns():
        if name.casefold() not in map(str.casefold, derived) and sheet.find(name) is None:
            raise sheet.unknown_column(name, derived)
    return ParsedColumns(sheet, flags)


def read_export(all_rows: ParsedColumns, superseded: Bools, sql: Sql) -> ExportFile:
    """Filter the rows, compute the derived columns and parse the values.

    As in SQL, window functions see the rows that meet the conditions on single rows, and the
    conditions on their results come last.
    """
    flags, kept = all_rows.flags, _RemainingRows(all_rows)
    kept.leave_out(superseded, "are also in a later file")
    late_conditions = [where for where in flags.where if needs_other_rows(where, flags)]
    before_filters = kept.values
    for condition in flags.where:
        if condition not in late_conditions and len(kept.values.sheet):
            kept.filter(condition, kept.passing(sql, condition))
    if not len(kept.values.sheet):
        return ExportFile(None, kept.left_out, [], [])

    check_windows_have_rows(before_filters, kept.values, sql)
    values = kept.evaluated(lambda raw: derive(raw, sql, flags.derived()))
    in_windows = kept.values
    for condition in late_conditions:
        passing_lines = in_windows.sheet.lines[passes(in_windows, sql, condition)]
        kept.filter(condition, np.isin(kept.values.sheet.lines, passing_lines))
    if not len(kept.values.sheet):
        return ExportFile(None, kept.left_out, [], [])
    kept.leave_out_error_cells(values)

    is_kept = np.isin(values.sheet.lines, kept.values.sheet.lines)
    if not is_kept.all():
        values = values.only(is_kept)
    detect_derived_conventions(values)
    all_rows.flags = in_windows.flags = values.flags
    elapsed = seconds_held(in_windows, sql)
    fields = Fields.of(values, None if elapsed is None else elapsed[is_kept])
    for message in misreading_warnings(values, fields, sql):
        warn(message)

    holding_rows = []
    if (kept.left_out or fields.left_out) and not flags.is_calendar_in_episodes:
        holding_rows = left_out_rows(all_rows, fields, kept.failed, sql)
    return ExportFile(fields, kept.left_out, holding_rows, list(remarks(in_windows, values)))


class _RemainingRows:
    """The rows that are still kept, and the line numbers of the others by reason."""

    def __init__(self, values: ParsedColumns) -> None:
        self.values = values
        self.left_out: dict[str, Ints] = {}
        #: The lines that were left out for an error, rather than by `--where`.
        self.failed: Ints = np.zeros(0, np.int64)

    def passing(self, sql: Sql, condition: str) -> Bools:
        return self.evaluated(lambda values: passes(values, sql, condition))

    def filter(self, condition: str, passing: Bools) -> None:
        self.leave_out(~passing, f"don't match --where {condition!r}")

    def leave_out_error_cells(self, values: ParsedColumns) -> None:
        """Leave out the rows that lack a value because of a spreadsheet's error cell.

        `values` includes the derived columns, in which SQL may have replaced a missing value.
        """
        sheet, flags, causes = self.values.sheet, values.flags, {}
        if not sheet.errors:
            return
        rows = {line: row for row, line in enumerate(sheet.lines.tolist())}
        values = values.only(np.isin(values.sheet.lines, sheet.lines))
        for used in flags.used_columns():
            sources = flags.inputs_of(used) or [values.sheet.find(used) or used]
            column = values.sheet.column(used)
            for (line, name), cause in sheet.errors.items():
                if name in sources and line in rows and not column[rows[line]]:
                    causes[rows[line]] = f"{name}: {cause}"
        if not causes:
            return
        more = len(causes) - 1
        others = f" (and similarly in {counted(more, 'more row')})" if more else ""
        error = sheet.error(causes[min(causes)] + others, min(causes))
        if not are_few(len(causes), len(sheet)):
            advice = "Fix the cells, or drop their rows with --where 'COL IS NOT NULL'."
            raise InputError(f"{error}. {advice}")
        warn(f"{error}; such rows are left out")
        self._leave_out_failed(np.isin(np.arange(len(sheet)), list(causes)), _ERROR_CELLS)

    def evaluated(self, evaluate: Callable[[ParsedColumns], Result]) -> Result:
        """Evaluate, leaving out the rows on which an expression fails if they are few.

        An example is a row with the date 29 February 2023. With window functions no row is left
        out, because a sum over the others would be wrong.
        """
        has_windows = any(map(has_window, self.values.flags.expressions()))
        while True:
            try:
                return evaluate(self.values)
            except RowsFailed as error:
                count, rows = int(error.rows.sum()), len(error.rows)
                others = f" (and in {counted(count - 1, 'more row')})" if count > 1 else ""
                message = f"{error}{others}"
                if has_windows or not are_few(count, rows) or count > rows / 2:
                    raise InputError(message) from None
                warn(f"{message}; such rows are left out")
                self._leave_out_failed(error.rows, f"cause an error in {error.flag}")

    def leave_out(self, rows: Bools, reason: str) -> None:
        if rows.any():
            earlier = self.left_out.get(reason, np.zeros(0, np.int64))
            self.left_out[reason] = np.union1d(earlier, self.values.sheet.lines[rows])
            self.values = self.values.only(~rows)

    def _leave_out_failed(self, rows: Bools, reason: str) -> None:
        self.failed = np.union1d(self.failed, self.values.sheet.lines[rows])
        self.leave_out(rows, reason)
