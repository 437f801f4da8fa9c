"""Import small exports as calendars, and read what was written."""

import shlex
from pathlib import Path

import yaml

from tests.helpers import rabbi, rows_of

STAYS = "--time booked --start start --duration nights --period 1d --capacity 1"
#: Uses that start at once. These flags still need a period.
USES = "--time start --end end --capacity 1"


def daily_uses(days, per_day=1):
    """An export with uses from 9 to 10 on each of the first days of May."""
    rows = ["start,end"]
    for day in range(1, days + 1):
        rows += [f"2024-05-{day:02} 09:00,2024-05-{day:02} 10:00"] * per_day
    return " / ".join(rows)


def imported(files, flags, status=0):
    """`files` is one export's text, or several by their names. ` / ` separates lines."""
    files = {"raw.csv": files} if isinstance(files, str) else files
    for name, text in files.items():
        Path(name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return rabbi("import", *files, "--out", "out", *shlex.split(flags), status=status)


def written(*names):
    """One column of bookings.csv, or several as tuples."""
    rows = rows_of(Path("out/bookings.csv").read_text(encoding="utf-8"))
    columns = []
    for name in names:
        columns.append([row.get(name, "") for row in rows])
    return columns[0] if len(names) == 1 else list(zip(*columns, strict=True))


def written_spec():
    """The spec that was written, as a dict."""
    return yaml.safe_load(Path("out/spec.yaml").read_text(encoding="utf-8"))
