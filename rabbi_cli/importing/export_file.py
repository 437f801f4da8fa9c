"""Read one file of a raw export according to the import flags."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TypeVar

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.conventions import detect_derived_conventions
from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.filters import check_windows_have_rows, needs_other_rows
from rabbi_cli.importing.left_out import LeftOutRows, left_out_rows
from rabbi_cli.importing.parsed_columns import ParsedColumns, are_few
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import RowsFailed, derive, passes, seconds_held
from rabbi_cli.importing.suspicious_values import misreading_warnings, remarks
from rabbi_cli.readers.expressions import has_window
from rabbi_cli.readers.read_sheet import read_sheet
from rabbi_cli.readers.rows import TableFile
from rabbi_cli.support.arrays import Bools, Ints
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.log import warn

_ERROR_CELLS = "have an unreadable cell"
_UNMATCHED = "don't match --where {!r}"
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

    The conditions apply in their order. The derived columns are computed once, just before the
    first condition that needs other rows, so that a window sees the rows that it then drops.
    """
    flags, kept = all_rows.flags, _RemainingRows(all_rows)
    early = list(takewhile(lambda where: not needs_other_rows(where, flags), flags.where))
    kept.leave_out(superseded, "are also in a later file")
    unfiltered = kept.values
    kept.apply(early, sql)
    if not len(kept.values.sheet):
        return ExportFile(None, kept.left_out, [], [])

    check_windows_have_rows(unfiltered, kept.values, sql)
    derived = kept.evaluated(lambda raw: derive(raw, sql, flags.derived()))
    window_rows = kept.values
    kept.apply_after_windows(flags.where[len(early) :], sql)
    if not len(kept.values.sheet):
        return ExportFile(None, kept.left_out, [], [])
    kept.leave_out_error_cells(derived)

    fields = _fields_of(window_rows, derived, kept.values.sheet.lines, sql)
    holding_rows = []
    if (kept.left_out or fields.left_out) and not flags.is_calendar_in_episodes:
        holding_rows = left_out_rows(all_rows.with_flags(fields.flags), fields, kept.failed, sql)
    return ExportFile(fields, kept.left_out, holding_rows, list(remarks(window_rows, fields)))


def _fields_of(raw: ParsedColumns, derived: ParsedColumns, lines: Ints, sql: Sql) -> Fields:
    """Parse the rows on these lines. `derived` has the rows of `raw`, with the derived columns."""
    is_kept = np.isin(derived.sheet.lines, lines)
    values = derived if is_kept.all() else derived.only(is_kept)
    detect_derived_conventions(values)
    elapsed = seconds_held(raw.with_flags(values.flags), sql)
    fields = Fields.of(values, None if elapsed is None else elapsed[is_kept])
    for message in misreading_warnings(values, fields, sql):
        warn(message)
    return fields


class _RemainingRows:
    """The rows that are still kept, and the line numbers of the others by reason."""

    def __init__(self, values: ParsedColumns) -> None:
        self.values = values
        self.left_out: dict[str, Ints] = {}
        #: The lines that were left out for an error, rather than by `--where`.
        self.failed: Ints = np.zeros(0, np.int64)

    def apply(self, conditions: list[str], sql: Sql) -> None:
        """Apply each condition to the rows that the earlier ones have left."""
        for condition in conditions:
            if len(self.values.sheet):
                passing = self.evaluated(partial(passes, sql=sql, condition=condition))
                self.leave_out(~passing, _UNMATCHED.format(condition))

    def apply_after_windows(self, conditions: list[str], sql: Sql) -> None:
        """Evaluate all the conditions on the present rows, so that they see the same windows."""
        window_rows = self.values
        for condition in conditions:
            lines = window_rows.sheet.lines[passes(window_rows, sql, condition)]
            self.leave_out(~np.isin(self.values.sheet.lines, lines), _UNMATCHED.format(condition))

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
