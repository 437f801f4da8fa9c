"""A small raw log in several formats, a way to import it as episodes, and what that writes."""

import io
import shlex
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import openpyxl

from rabbi_cli import Allocator
from tests.helpers import rabbi, rows_of

NAMES = ["from", "to", "kind", "paid"]
ROWS = [
    (datetime(2016, 3, 14, 9, 5), datetime(2016, 3, 14, 11, 6), "NA", 1234.5),
    (datetime(2016, 3, 14, 15, 0), datetime(2016, 3, 14, 16, 0), "007", 20.0),
    (datetime(2016, 3, 14, 15, 0), datetime(2016, 3, 14, 15, 30), "café", 20.25),
    (datetime(2016, 3, 16, 0, 30), datetime(2016, 3, 16, 12, 15), "=1+1", 3.0),
]
#: Episodes of a day, with periods of an hour.
HOURS = "--episode day --period 1h --capacity 1 --lag 1"
FLAGS = f"--time from --end to --type kind --reward paid {HOURS}"
#: The clean result: what those flags make of those rows.
WANTED = """\
episode,period,type,reward
2016-03-14,9,NA | for 3 | ~1262.18,1234.5
2016-03-14,15,007 | for 1 | ~18.1899,20
2016-03-14,15,café | for 1 | ~18.1899,20.25
2016-03-15,,,
2016-03-16,0,'=1+1 | for 12 | ~3.05176,3
"""


def text(date="%Y-%m-%d %H:%M", number=str, mark=",", rows=ROWS):
    """The log as text, with this format of dates, writer of numbers and delimiter."""
    lines = [NAMES]
    for start, end, kind, paid in rows:
        lines.append([start.strftime(date), end.strftime(date), kind, number(paid)])
    return "".join(mark.join(line) + "\n" for line in lines)


def zipped(files):
    """A zip archive with these contents, by their names."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, file in files.items():
            archive.writestr(name, file)
    return content.getvalue()


def workbook(**sheets):
    """An .xlsx file with these rows on each sheet. `hidden` and `veryHidden` are as named."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        if name in ("hidden", "veryHidden"):
            sheet.sheet_state = name
        for row in rows:
            sheet.append(row)
        _store_as_text(sheet, "=1+1")
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _store_as_text(sheet, value):
    """openpyxl takes any text that starts with `=` for a formula."""
    for row in sheet:
        for cell in row:
            if cell.value == value:
                cell.data_type = "s"


def imported(content, flags=FLAGS, status=0):
    """Import some text or bytes as the file `raw`. With None, that file stays as it is."""
    if content is not None:
        Path("raw").write_bytes(content.encode() if isinstance(content, str) else content)
    result = rabbi("import", "raw", "--out", "out", *shlex.split(flags), status=status)
    assert Path("out").exists() == (status == 0)
    return result


def requests():
    """The text of the log that was written."""
    return Path("out/requests.csv").read_text(encoding="utf-8")


def fields(*names):
    """Those columns of each request that was written."""
    values = []
    for row in rows_of(requests()):
        if row["type"]:
            values.append(tuple(row[name] for name in names))
    return values


def advised(message, flag):
    """The words of the first piece of advice in a message that starts with this flag."""
    advice = message[message.index(flag) :].splitlines()[0]
    return shlex.split(advice)[:2]


def live_hours(flags, *rows):
    """How long each live request lasts, once the last log is imported again as a calendar."""
    imported(None, f"{flags} --period 1h --capacity 1")
    allocator = Allocator("out/spec.yaml", "greedy", journal=False)
    hours = []
    for id, row in enumerate(rows):
        allocator.answer(row | {"id": id})
        booking = allocator.show(id)
        length = datetime.fromisoformat(booking["end"]) - datetime.fromisoformat(booking["start"])
        hours.append(length / timedelta(hours=1))
    return hours
