"""The rows that an import left out, as live use sees them."""

import numpy as np

from rabbi_cli.experiment.schema import Experiment
from rabbi_cli.importing.left_out import (
    LEFT_OUT_FILE,
    LeftOutRows,
    is_left_out_file,
    read_left_out,
)
from rabbi_cli.support.arrays import Bools
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import counted


def left_out_of(experiment: Experiment) -> LeftOutRows | None:
    """Return the rows that the spec's import left out, if there are any.

    The file also counts if the spec doesn't name it, as when an edited spec outlives its export.
    """
    flags = experiment.import_flags
    folder = experiment.import_folder
    if flags is None or folder is None:
        return None
    path = folder / (flags.left_out or LEFT_OUT_FILE)
    if flags.left_out or is_left_out_file(path):
        return read_left_out(path)
    return None


def refuse_unreadable(left_out: LeftOutRows, may_be_active: Bools) -> None:
    """Raise InputError if a row may still hold stock, and it isn't known which."""
    is_unreadable = ~left_out.unreadable.is_blank()
    blocking = np.flatnonzero(may_be_active & is_unreadable).tolist()
    if not blocking:
        return
    rows = left_out.rows
    first = min(blocking, key=lambda row: rows.lines[row])
    name = f"the booking {rows.id[first]!r}" if rows.id[first] else "this row"
    others = f" So may {counted(len(blocking) - 1, 'more row')}." if len(blocking) > 1 else ""
    raise InputError(
        f"{left_out.file[first]}:{rows.lines[first]}: {name} may still hold stock, but "
        f"{left_out.unreadable[first]}.{others} Correct the export and import it again, or drop "
        "a row that holds nothing with --where"
    )
