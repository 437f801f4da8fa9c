"""The bookings that are in several files of one import."""

from collections.abc import Sequence

import numpy as np

from rabbi_cli.calendar.log_file import BookingRows
from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import derive_despite_errors
from rabbi_cli.readers.expressions import definitions_needed, has_window
from rabbi_cli.readers.sheet import Column, file_of, plain_name
from rabbi_cli.support.arrays import Bools, Ints
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.log import warn


def superseded_rows(files: Sequence[ParsedColumns], sql: Sql) -> list[Bools]:
    """Return, for each file, which of its rows have an id that a later file has too.

    The later row counts even if it is then left out, as a cancelled booking may be by `--where`.
    """
    id_column = files[0].flags.id
    if id_column is None or len(files) == 1:
        return [np.zeros(len(file.sheet), bool) for file in files]
    later_ids: set[str] = set()
    superseded: list[Bools] = []
    for file in reversed(files):
        ids = _ids(file, id_column, sql)
        is_in_later_file = np.array([id in later_ids for id in ids.texts])
        superseded.insert(0, is_in_later_file[ids.codes])
        later_ids.update(filter(None, ids.texts))
    return superseded


def warn_of_repeats(fields: Fields) -> None:
    """Warn of rows that equal one in an earlier file.

    Without ids, a booking that is in two files can't be told from two equal bookings.
    """
    files = file_of(fields.sheet.lines)
    if fields.flags.id is not None or files[0] == files[-1]:
        return
    rows = fields.usable_rows()
    files = file_of(rows.lines)
    repeats = rows.lines[files > files[_first_equal_rows(rows)]]
    if len(repeats):
        remedy = "--where" if fields.flags.episode else "--id"
        warn(
            f"{fields.sheet.place(repeats[0])}: this row equals one in an earlier file, and both "
            f"are kept ({counted(len(repeats), 'such row')} in all). If the files overlap, give "
            f"{remedy}, so that each booking counts once."
        )


def _first_equal_rows(rows: BookingRows) -> Ints:
    """Return, for each row, the first row that asks for the same at the same time."""
    times = [rows.time.clock, rows.start.clock, rows.end.clock]
    others = [rows.quantity, rows.reward, rows.resource.codes, rows.type.codes]
    table = np.column_stack([*times, *others])
    _, firsts, groups = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return firsts[groups.ravel()]


def _ids(file: ParsedColumns, name: str, sql: Sql) -> Column:
    """Return each row's id, which is empty if its expression fails."""
    definitions = definitions_needed([name], file.flags.derived())
    if any(has_window(expression) for _, expression in definitions):
        raise file.sheet.error(
            f"--id: {name} is computed from several rows, so it doesn't identify a booking "
            "across files"
        )
    ids = derive_despite_errors(file, sql, definitions).sheet.column(name)
    return ids.mapped(plain_name)
