"""A cell that holds an error is unreadable in every format of workbook, and never just empty."""

import io
import re
import struct

import pytest
import xlwt
from python_calamine import CalamineWorkbook

from tests.readers.logs import (
    FLAGS,
    NAMES,
    ROWS,
    WANTED,
    fields,
    imported,
    requests,
    workbook,
    zipped,
)

ERROR = "#REF!"
CELLS = [
    ["start", "nights", "gone"],
    ["2024-05-06", "1", ""],
    ["2024-05-07", "1", ERROR],
    ["2024-05-08", "1", "2024-05-08"],
]
SHEET_RELATION = (
    '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
    '<Relationship Id="rId1" Target="worksheets/sheet1.bin" Type="http://schemas.openxmlformats.org'
    '/officeDocument/2006/relationships/worksheet"/></Relationships>'
)
BOOK_RELATION = SHEET_RELATION.replace("worksheets/sheet1", "xl/workbook").replace(
    "/worksheet", "/officeDocument"
)
ODS = (
    '<office:document-content xmlns:office="urn:oasis:names:tc:opendocument:xmlns:office:1.0" '
    'xmlns:table="urn:oasis:names:tc:opendocument:xmlns:table:1.0"><office:body>'
    '<office:spreadsheet><table:table table:name="log">{}</table:table></office:spreadsheet>'
    "</office:body></office:document-content>"
)


def xlsx():
    return workbook(log=CELLS)


def xls():
    book = xlwt.Workbook()
    sheet = book.add_sheet("log")
    for line, row in enumerate(CELLS):
        for column, cell in enumerate(row):
            if cell == ERROR:
                sheet.row(line).set_cell_error(column, ERROR)
            else:
                sheet.write(line, column, cell)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def ods():
    """The cells are written as LibreOffice does."""

    def cell(value):
        error = ' office:string-value="" calcext:value-type="error"' if value == ERROR else ""
        tag = f'<table:table-cell office:value-type="string"{error}>'
        return f"{tag}<text:p>{value}</text:p></table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in CELLS)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": ODS.format(rows),
        }
    )


#: The types of the records in an .xlsb file.
RECORD_TYPES = {
    "row": 0,
    "error": 3,
    "string": 8,
    "sheet": 129,
    "end of sheet": 130,
    "book": 131,
    "end of book": 132,
    "sheets": 143,
    "end of sheets": 144,
    "cells": 145,
    "end of cells": 146,
    "size": 148,
    "sheet's name": 156,
}
REF_ERROR_CODE = b"\x17"


def record(name, content=b""):
    """A record of an .xlsb file: its type in groups of 7 bits, its length and its content."""
    high, low = divmod(RECORD_TYPES[name], 128)
    type = bytes([128 + low, high]) if high else bytes([low])
    return type + bytes([len(content)]) + content


def xlsb_string(value):
    return struct.pack("<I", len(value)) + value.encode("utf-16-le")


def xlsb_sheet():
    size = struct.pack("<4I", 0, len(CELLS) - 1, 0, len(CELLS[0]) - 1)
    sheet = record("sheet") + record("size", size) + record("cells")
    for line, row in enumerate(CELLS):
        sheet += record("row", struct.pack("<I", line) + bytes(13))
        for column, value in enumerate(row):
            place = struct.pack("<2I", column, 0)
            if value == ERROR:
                sheet += record("error", place + REF_ERROR_CODE)
            else:
                sheet += record("string", place + xlsb_string(value))
    return sheet + record("end of cells") + record("end of sheet")


def xlsb():
    """No library writes this format."""
    name = record("sheet's name", bytes(8) + xlsb_string("rId1") + xlsb_string("log"))
    sheets = record("sheets") + name + record("end of sheets")
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": BOOK_RELATION,
            "xl/workbook.bin": record("book") + sheets + record("end of book"),
            "xl/_rels/workbook.bin.rels": SHEET_RELATION,
            "xl/worksheets/sheet1.bin": xlsb_sheet(),
        }
    )


@pytest.mark.parametrize("write", [xlsx, xls, ods, xlsb])
def test_calamine_reads_an_error_as_an_empty_cell(write):
    book = CalamineWorkbook.from_filelike(io.BytesIO(write()))
    rows = book.get_sheet_by_name("log", load_merged_cells=False).to_python()
    assert rows[2] == ["2024-05-07", "1", ""]


@pytest.mark.parametrize("write", [xlsx, xls, ods, xlsb])
def test_an_error_as_the_cancellation_date_is_unreadable(write):
    flags = "--time start --duration nights --cancelled gone --period 1d --capacity 1"
    result = imported(write(), flags)
    assert "raw:3: gone: the cell holds the error #REF!" in result.stderr
    assert "2 requests kept, 1 of them cancelled" in result.stdout


def with_bad_rows(count, column, cell):
    """The clean log, with errors in a column that isn't used, and then rows with a bad cell."""
    good = [(*row, ERROR) for row in ROWS]
    bad = list(ROWS[0])
    bad[NAMES.index(column)] = cell
    return workbook(log=[[*NAMES, "unused"], *good, *[bad] * count])


@pytest.mark.parametrize("cell", ["#N/A", "=2*3"])
@pytest.mark.parametrize("column", ["kind", "paid"])
def test_a_row_with_an_error_cell_is_left_out(cell, column):
    summary = imported(with_bad_rows(1, column, cell)).stdout
    assert "unreadable cell: 1 (first at line 6)" in summary
    assert requests() == WANTED


@pytest.mark.parametrize(
    ("cell", "cause"), [("#N/A", "the error #N/A"), ("=2*3", "no stored value")]
)
@pytest.mark.parametrize("column", ["kind", "paid"])
def test_many_error_cells_stop_the_import_unless_they_are_filtered(cell, cause, column):
    content = with_bad_rows(4, column, cell)
    assert re.search(f"raw:6: {column}: .*{cause}.*3 more rows", imported(content, status=2).stderr)
    imported(content, f"{FLAGS} --where '{column} IS NOT NULL'")
    assert requests() == WANTED


def test_an_error_cell_that_sql_replaces_loses_no_row():
    content = workbook(log=[["t", "note"], *[["2024-05-06", "#N/A"]] * 5])
    flags = "--time t --type n --episode day --period 1d --capacity 1"
    assert "note: the cell holds" in imported(content, f"--column n=note {flags}", 2).stderr
    imported(content, f"""--column "n=coalesce(note, 'none')" {flags}""")
    assert fields("type") == [("none",)] * 5
