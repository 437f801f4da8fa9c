"""Select the rows of a file that are part of the log, by `--where` and by leaving out errors.

The conditions apply in their order. The derived columns are computed once, just before the first
condition that depends on a window function. So a window sees no row that an earlier condition
dropped, but does see those that this condition and the later ones drop.
"""

from collections.abc import Callable
from functools import partial
from itertools import takewhile
from typing import NamedTuple, TypeVar

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.parsed_columns import ParsedColumns, are_few
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import RowsFailed, derive, passes
from rabbi_cli.readers.expressions import definitions_needed, has_window, needed_for, quote_name
from rabbi_cli.support.arrays import Bools, Ints
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.log import warn

#: The number of rows that are evaluated alone, to see whether the others made a difference.
_ROWS_TRIED_ALONE = 20

Result = TypeVar("Result")


class Selection(NamedTuple):
    """The rows of a file that its derived columns were computed from, and those that are kept."""

    raw: ParsedColumns
    derived: ParsedColumns  #: the same rows, with the derived columns
    is_kept: Bools


class RowFilter:
    """Leaves out rows of one file step by step, and records why."""

    def __init__(self, file: ParsedColumns, sql: Sql) -> None:
        self._kept = file
        self._sql = sql
        #: The line numbers of the rows that were left out, by reason.
        self.left_out: dict[str, Ints] = {}
        #: The lines that were left out for an error, rather than by `--where`.
        self.failed: Ints = np.zeros(0, np.int64)

    def leave_out(self, rows: Bools, reason: str) -> None:
        """Leave out some of the rows that are still kept. The reason follows "because they"."""
        if rows.any():
            earlier = self.left_out.get(reason, np.zeros(0, np.int64))
            self.left_out[reason] = np.union1d(earlier, self._kept.sheet.lines[rows])
            self._kept = self._kept.only(~rows)

    def select(self) -> Selection | None:
        """Apply the conditions and compute the derived columns. Return None if no row is left."""
        flags = self._kept.flags
        early = list(takewhile(lambda where: not _needs_other_rows(where, flags), flags.where))
        late = flags.where[len(early) :]

        unfiltered = self._kept
        self._apply_in_turn(early)
        if not len(self._kept.sheet):
            return None
        _check_windows_have_rows(unfiltered, self._kept, self._sql)

        derived = self._evaluated(partial(derive, sql=self._sql, definitions=flags.derived()))
        raw = self._kept
        self._apply_together(late)
        if not len(self._kept.sheet):
            return None
        self._leave_out_error_cells(derived)
        return Selection(raw, derived, self._still_kept(raw))

    def _still_kept(self, earlier: ParsedColumns) -> Bools:
        return np.isin(earlier.sheet.lines, self._kept.sheet.lines)

    def _apply_in_turn(self, conditions: list[str]) -> None:
        """Apply each condition to the rows that the earlier ones have left."""
        for condition in conditions:
            if len(self._kept.sheet):
                passing = self._evaluated(partial(passes, sql=self._sql, condition=condition))
                self._keep_only(passing, condition)

    def _apply_together(self, conditions: list[str]) -> None:
        """Evaluate all the conditions on the present rows, so that they see the same windows."""
        rows = self._kept
        for condition in conditions:
            passing_lines = rows.sheet.lines[passes(rows, self._sql, condition)]
            self._keep_only(np.isin(self._kept.sheet.lines, passing_lines), condition)

    def _keep_only(self, passing: Bools, condition: str) -> None:
        self.leave_out(~passing, f"don't match --where {condition!r}")

    def _evaluated(self, evaluate: Callable[[ParsedColumns], Result]) -> Result:
        """Evaluate SQL on the kept rows, leaving out those on which it fails if they are few.

        An example is a row with the date 29 February 2023. With window functions no row is left
        out, because a sum over the others would be wrong.
        """
        has_windows = any(map(has_window, self._kept.flags.expressions()))
        while True:
            try:
                return evaluate(self._kept)
            except RowsFailed as error:
                failing = int(error.rows.sum())
                total = len(error.rows)
                message = str(error)
                if failing > 1:
                    message += f" (and in {counted(failing - 1, 'more row')})"
                if has_windows or not are_few(failing, total) or failing > total / 2:
                    raise InputError(message) from None
                self._leave_out_failed(error.rows, f"cause an error in {error.flag}", message)

    def _leave_out_error_cells(self, derived: ParsedColumns) -> None:
        """Leave out the rows that lack a value because of a spreadsheet's error cell."""
        sheet = self._kept.sheet
        if not sheet.errors:
            return
        causes = _error_cells(derived.only(self._still_kept(derived)))
        if not causes:
            return
        first = min(causes)
        message = str(sheet.error(causes[first], first))
        if len(causes) > 1:
            message += f" (and similarly in {counted(len(causes) - 1, 'more row')})"
        if not are_few(len(causes), len(sheet)):
            advice = "Fix the cells, or drop their rows with --where 'COL IS NOT NULL'."
            raise InputError(f"{message}. {advice}")
        has_error = np.zeros(len(sheet), bool)
        has_error[list(causes)] = True
        self._leave_out_failed(has_error, "have an unreadable cell", message)

    def _leave_out_failed(self, rows: Bools, reason: str, message: str) -> None:
        warn(f"{message}; such rows are left out")
        self.failed = np.union1d(self.failed, self._kept.sheet.lines[rows])
        self.leave_out(rows, reason)


def _error_cells(file: ParsedColumns) -> dict[int, str]:
    """Return why a needed value is missing, for each row in which an error cell is the cause.

    A derived column may have a value all the same, because SQL can replace a missing one.
    """
    sheet = file.sheet
    row_at = {line: row for row, line in enumerate(sheet.lines.tolist())}
    causes = {}
    for used in file.flags.used_columns():
        sources = file.flags.inputs_of(used) or [sheet.find(used) or used]
        column = sheet.column(used)
        for (line, name), cause in sheet.errors.items():
            if name in sources and line in row_at and not column[row_at[line]]:
                causes[row_at[line]] = f"{name}: {cause}"
    return causes


# Window functions, as in `sum(amount) OVER (PARTITION BY ref)`


def _needs_other_rows(expression: str, flags: ImportFlags) -> bool:
    """Return whether an expression has a window function, or uses a column that has one."""
    needed = needed_for(expression, flags.derived())
    return has_window(expression) or any(has_window(sql) for _, sql in needed)


def _check_windows_have_rows(unfiltered: ParsedColumns, kept: ParsedColumns, sql: Sql) -> None:
    """Refuse conditions that leave each row alone in its window, as `--where "line = 1"` does.

    A sum over a booking's rows would then be just its first row's value. The sign of this is that
    the conditions change some values, and that each becomes what its row would give on its own.
    """
    flags = kept.flags
    names = [name for name in flags.used_columns() if _needs_other_rows(quote_name(name), flags)]
    if not names or len(kept.sheet) == len(unfiltered.sheet):
        return
    definitions = definitions_needed(names, flags.derived())
    try:
        from_all = derive(unfiltered.tolerant(), sql, definitions)
    except InputError:
        # The conditions drop rows that the expressions can't use.
        return
    from_all = from_all.only(np.isin(unfiltered.sheet.lines, kept.sheet.lines))
    from_kept = derive(kept.quiet(), sql, definitions)

    def value_alone(name: str, row: int) -> str:
        alone = kept.tolerant().only(np.arange(len(kept.sheet)) == row)
        return derive(alone, sql, definitions).sheet.column(name)[0]

    for name in names:
        if name == flags.id:
            continue
        whole = from_all.sheet.column(name).cells()
        filtered = from_kept.sheet.column(name).cells()
        changed = [row for row in range(len(filtered)) if whole[row] != filtered[row]]
        if not changed:
            continue
        step = max(1, len(changed) // _ROWS_TRIED_ALONE)
        if all(value_alone(name, row) == filtered[row] for row in changed[::step]):
            row = changed[0]
            raise kept.sheet.error(_left_alone(name, filtered[row], whole[row]), row)


def _left_alone(name: str, filtered: str, whole: str) -> str:
    return (
        f"{name} is {filtered or 'empty'} for the rows that match --where, but "
        f"{whole or 'empty'} for all the rows. To use all of them and then keep one, "
        "filter on a column such as `row_number() OVER (PARTITION BY ref)`. To use only "
        "the matching rows, add FILTER (WHERE ...) to the function"
    )
