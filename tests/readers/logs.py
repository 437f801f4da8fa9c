"""A small raw log, and a way to import it."""

import io
import shlex
import zipfile
from datetime import datetime
from pathlib import Path

from tests.helpers import rabbi, rows_of

ROWS = [
    (datetime(2016, 3, 14, 9, 5), datetime(2016, 3, 14, 11, 6), "NA", 1234.5),
    (datetime(2016, 3, 14, 15, 0), datetime(2016, 3, 14, 16, 0), "007", 20.0),
    (datetime(2016, 3, 14, 15, 0), datetime(2016, 3, 14, 15, 30), "café", 20.25),
    (datetime(2016, 3, 16, 0, 30), datetime(2016, 3, 16, 12, 15), "=1+1", 3.0),
]
FLAGS = (
    "--time from --end to --type kind --reward paid --episode day --period 1h --capacity 1 --lag 1"
)
WANTED = """\
episode,period,type,reward
2016-03-14,9,NA | for 3 | ~1262.18,1234.5
2016-03-14,15,007 | for 1 | ~18.1899,20
2016-03-14,15,café | for 1 | ~18.1899,20.25
2016-03-15,,,
2016-03-16,0,'=1+1 | for 12 | ~3.05176,3
"""


def text(date="%Y-%m-%d %H:%M", number=str, mark=",", rows=ROWS):
    lines = [(a.strftime(date), b.strftime(date), kind, number(paid)) for a, b, kind, paid in rows]
    return "".join(mark.join(line) + "\n" for line in [("from", "to", "kind", "paid"), *lines])


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, own in files.items():
            archive.writestr(name, own)
    return content.getvalue()


def imported(content, flags=FLAGS, status=0):
    if content is not None:
        Path("raw").write_bytes(content.encode() if isinstance(content, str) else content)
    result = rabbi("import", "raw", "--out", "out", *shlex.split(flags), status=status)
    assert Path("out").exists() == (status == 0)
    return result


def requests():
    return Path("out/requests.csv").read_text(encoding="utf-8")


def fields(*names):
    """Those columns of each request that was written."""
    rows = (row for row in rows_of(requests()) if row["type"])
    return [tuple(row[name] for name in names) for row in rows]


def advised(message, flag):
    """The words of the first piece of advice in a message that starts with this flag."""
    return shlex.split(message[message.index(flag) :].splitlines()[0])[:2]
