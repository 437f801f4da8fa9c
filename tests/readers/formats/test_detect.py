"""A file's format is told from its content, after unpacking. One that can't be read is named."""

import bz2
import gzip
import lzma
import re

import pytest

from tests.readers.logs import (
    NAMES,
    ROWS,
    WANTED,
    imported,
    requests,
    text,
    workbook,
    zipped,
)

ARCHIVES = {
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "zip": zipped({"a/log.csv": text(), "README.txt": "", "__MACOSX/a/._log.csv": ""}),
    "a zip of a notice": zipped({"notice-periods.csv": text()}),
}


@pytest.mark.parametrize("content", ARCHIVES.values(), ids=ARCHIVES)
def test_an_archive_gives_the_clean_result(content):
    imported(content)
    assert requests() == WANTED


@pytest.mark.parametrize(
    "content", [zipped({"a.csv": text()}), workbook(log=[NAMES, *ROWS])], ids=["zip", "workbook"]
)
def test_a_zip_that_unpacks_past_the_limit_is_refused(monkeypatch, content):
    monkeypatch.setattr("rabbi_cli.readers.formats.archives.MAX_FILE_BYTES", 100)
    assert "over the limit" in imported(content, status=2).stderr


@pytest.mark.parametrize("title", ['{"exported": "2016-04-01"}', "[Bookings]"])
def test_a_title_that_looks_like_json_is_only_a_title(title):
    imported(f"{title}\n{text()}")
    assert requests() == WANTED


UNREADABLE = {
    "holds 'a.csv', 'b.csv'; unpack it": zipped({"a.csv": text(), "b.csv": text()}),
    "holds no file": zipped({}),
    "is damaged": zipped({"a.csv": text()})[:-30],
    "SQLite database.*export": b"SQLite format 3\0" + bytes(100),
    "Zstandard.*unpack": b"\x28\xb5\x2f\xfd" + bytes(100),
    "HTML.*save it there": "<html><table><tr><td>from",
    "not a text file.*save it as text in UTF-8": bytes(range(1, 256)) + b"\0",
    "has NUL.*UTF-16 with a byte order mark": text().encode("utf-16-le"),
    "not a Parquet file.*export": b"PAR1" + bytes(100),
}


@pytest.mark.parametrize(("message", "content"), UNREADABLE.items(), ids=range(len(UNREADABLE)))
def test_what_cannot_be_read_is_named(message, content):
    assert re.search(message, imported(content, status=2).stderr)
