"""Workbooks: which sheet is read, and what a damaged file gives."""

import io
import re
import zipfile

import pytest

from tests.readers.logs import (
    FLAGS,
    NAMES,
    ROWS,
    WANTED,
    imported,
    requests,
    text,
    workbook,
    zipped,
)

LOG = [NAMES, *ROWS]
OTHER = [NAMES, ROWS[0]]


def test_a_sheet_with_a_title_gives_the_clean_result():
    imported(workbook(log=[["Bookings"], [], *LOG]))
    assert requests() == WANTED


def test_a_sheet_without_a_header_is_read_with_the_names_that_the_error_suggests():
    content = workbook(log=ROWS)
    assert "--names a,b,c,d\n" in imported(content, status=2).stderr
    imported(content, f"{FLAGS} --names from,to,kind,paid")
    assert requests() == WANTED


@pytest.mark.parametrize(
    ("sheets", "flag"),
    [
        ({"May": OTHER, "June": LOG}, "--sheet June"),
        ({"notes": [["a"]], "veryHidden": OTHER, "hidden": OTHER, "log": LOG}, ""),
        ({"log": OTHER, "veryHidden": LOG}, "--sheet veryHidden"),
    ],
)
def test_the_named_sheet_is_read_or_else_the_visible_one_with_the_columns(sheets, flag):
    imported(workbook(**sheets), f"{FLAGS} {flag}")
    assert requests() == WANTED


@pytest.mark.parametrize(
    ("sheets", "flag", "message"),
    [
        ({"May": OTHER, "June": LOG}, "", "on the sheet 'May' or 'June'; choose one with --sheet"),
        ({"May": OTHER, "June": LOG}, "--sheet Juno", "did you mean 'June'"),
        ({"notes": [["a"]], "hidden": LOG}, "", "hidden sheet 'hidden'.*--sheet"),
    ],
)
def test_a_sheet_is_not_guessed(sheets, flag, message):
    assert re.search(message, imported(workbook(**sheets), f"{FLAGS} {flag}", 2).stderr)


def test_only_a_workbook_has_sheets():
    assert "--sheet is for workbooks" in imported(text(), f"{FLAGS} --sheet June", 2).stderr


def damaged(old, new):
    """A workbook with a piece of its XML replaced."""
    archive = zipfile.ZipFile(io.BytesIO(workbook(log=LOG)))
    return zipped({name: archive.read(name).replace(old, new) for name in archive.namelist()})


@pytest.mark.parametrize(
    "content",
    [
        damaged(b'r="A2"', b'r="A99999999999"'),
        damaged(b"</sheetData>", b"<"),
        b"\xd0\xcf\x11\xe0" + bytes(600),
    ],
    ids=["an impossible row", "broken XML", "an empty .xls"],
)
def test_a_damaged_workbook_is_a_clear_error(content, capfd):
    assert imported(content, status=2).stderr.startswith("error: raw: not a workbook")
    # calamine writes of a panic straight to the file descriptor.
    assert capfd.readouterr().err == ""


def test_a_panic_in_the_workbook_reader_is_a_clear_error(monkeypatch):
    class PanicException(BaseException):
        pass

    def panic(*_):
        raise PanicException("index out of bounds")

    monkeypatch.setattr("python_calamine.CalamineWorkbook.from_filelike", panic)
    assert "not a workbook that can be read" in imported(workbook(log=ROWS), status=2).stderr
