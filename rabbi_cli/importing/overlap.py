"""The bookings that are in several files of one import."""

from collections.abc import Sequence

import numpy as np

from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import derive_despite_errors
from rabbi_cli.readers.expressions import definitions_needed, has_window
from rabbi_cli.readers.sheet import Column, file_of, plain_name
from rabbi_cli.support.arrays import Bools
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.log import warn


def superseded_rows(files: Sequence[ParsedColumns], sql: Sql) -> list[Bools]:
    """Return, for each file, which of its rows have an id that a later file has too.

    The later row counts even if it is then left out, as a cancelled booking may be by `--where`.
    """
    if files[0].flags.id is None or len(files) == 1:
        return [np.zeros(len(values.sheet), bool) for values in files]
    later_ids: set[str] = set()
    superseded = []
    for values in reversed(files):
        ids = _ids(values, sql)
        superseded.append(np.array([id in later_ids for id in ids.texts])[ids.codes])
        later_ids.update(filter(None, ids.texts))
    return superseded[::-1]


def warn_of_repeats(fields: Fields) -> None:
    """Without ids, a booking that is in two files can't be told from two equal bookings."""
    file = file_of(fields.sheet.lines)
    if fields.flags.id is not None or file[0] == file[-1]:
        return
    rows = fields.rows().take(np.flatnonzero(fields.usable))
    file = file[fields.usable]
    numbers = [rows.time.clock, rows.start.clock, rows.end.clock, rows.quantity, rows.reward]
    values = np.column_stack([*numbers, rows.resource.codes, rows.type.codes])
    _, firsts, groups = np.unique(values, axis=0, return_index=True, return_inverse=True)
    repeats = rows.lines[file > file[firsts][groups.ravel()]]
    if len(repeats):
        remedy = "--where" if fields.flags.episode else "--id"
        warn(
            f"{fields.sheet.place(repeats[0])}: this row equals one in an earlier file, and both "
            f"are kept ({counted(len(repeats), 'such row')} in all). If the files overlap, give "
            f"{remedy}, so that each booking counts once."
        )


def _ids(values: ParsedColumns, sql: Sql) -> Column:
    """Return each row's id, which is empty if its expression fails."""
    flags = values.flags
    assert flags.id is not None
    definitions = definitions_needed([flags.id], flags.derived())
    if any(has_window(expression) for _, expression in definitions):
        raise values.sheet.error(
            f"--id: {flags.id} is computed from several rows, so it doesn't identify a booking "
            "across files"
        )
    ids = derive_despite_errors(values, sql, definitions).sheet.column(flags.id)
    return ids.mapped(plain_name)
