"""Import small exports as calendars, and read what was written."""

import shlex
from pathlib import Path

import yaml

from tests.helpers import rabbi, rows_of

STAYS = "--time booked --start start --duration nights --period 1d --capacity 1"


def imported(files, flags, status=0):
    """`files` is one export's text, or several by their names. ` / ` separates lines."""
    files = {"raw.csv": files} if isinstance(files, str) else files
    for name, text in files.items():
        Path(name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return rabbi("import", *files, "--out", "out", *shlex.split(flags), status=status)


def written(*names):
    """One column of bookings.csv, or several as tuples."""
    rows = rows_of(Path("out/bookings.csv").read_text(encoding="utf-8"))
    values = [tuple(row.get(name, "") for name in names) for row in rows]
    return values if len(names) > 1 else [value for (value,) in values]


def written_spec():
    return yaml.safe_load(Path("out/spec.yaml").read_text(encoding="utf-8"))
