"""Columns that SQL computes from several rows, as in `sum(amount) OVER (PARTITION BY ref)`."""

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import derive
from rabbi_cli.readers.expressions import definitions_needed, has_window, needed_for
from rabbi_cli.readers.rows import quote_name
from rabbi_cli.support.errors import InputError

#: The number of rows that are evaluated alone, to see whether the others made a difference.
_ROWS_TRIED_ALONE = 20


def needs_other_rows(expression: str, flags: ImportFlags) -> bool:
    """Return whether an expression has a window function, or uses a column that has one."""
    needed = needed_for(expression, flags.derived())
    return has_window(expression) or any(has_window(sql) for _, sql in needed)


def check_windows_have_rows(all_rows: ParsedColumns, kept: ParsedColumns, sql: Sql) -> None:
    """Refuse conditions that leave each row alone in its window, as `--where "line = 1"` does.

    A sum over a booking's rows would then be just its first row's value.
    """
    flags = kept.flags
    names = [name for name in flags.used_columns() if needs_other_rows(quote_name(name), flags)]
    if not names or len(kept.sheet) == len(all_rows.sheet):
        return
    definitions = definitions_needed(names, flags.derived())
    try:
        from_all = derive(all_rows.tolerant(), sql, definitions)
    except InputError:
        # The conditions drop rows that the expressions can't use.
        return
    from_all = from_all.only(np.isin(all_rows.sheet.lines, kept.sheet.lines))
    from_kept = derive(kept.quiet(), sql, definitions)

    def value_alone(name: str, row: int) -> str:
        alone = kept.tolerant().only(np.arange(len(kept.sheet)) == row)
        return derive(alone, sql, definitions).sheet.column(name)[0]

    for name in (name for name in names if name != flags.id):
        whole, filtered = from_all.sheet.column(name), from_kept.sheet.column(name)
        changed = [row for row in range(len(kept.sheet)) if whole[row] != filtered[row]]
        if not changed:
            continue
        tried = changed[:: max(1, len(changed) // _ROWS_TRIED_ALONE)]
        if all(value_alone(name, row) == filtered[row] for row in tried):
            row = changed[0]
            raise kept.sheet.error(
                f"{name} is {filtered[row] or 'empty'} for the rows that match --where, but "
                f"{whole[row] or 'empty'} for all the rows. To use all of them and then keep one, "
                "filter on a column such as `row_number() OVER (PARTITION BY ref)`. To use only "
                "the matching rows, add FILTER (WHERE ...) to the function",
                row,
            )
