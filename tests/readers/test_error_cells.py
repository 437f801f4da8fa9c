"""A cell that holds an error is unreadable in every format of workbook, and never just empty."""

import io
import struct

import openpyxl
import pytest
import xlwt

from tests.readers.logs import imported, zipped

ERROR = "#REF!"
ROWS = [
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
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append([cell or None for cell in row])
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls():
    book = xlwt.Workbook()
    sheet = book.add_sheet("log")
    for line, row in enumerate(ROWS):
        for column, cell in enumerate(row):
            if cell == ERROR:
                sheet.row(line).set_cell_error(column, ERROR)
            else:
                sheet.write(line, column, cell)
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods():
    """The cells are written as LibreOffice does."""

    def cell(text):
        error = ' office:string-value="" calcext:value-type="error"' if text == ERROR else ""
        tag = f'<table:table-cell office:value-type="string"{error}>'
        return f"{tag}<text:p>{text}</text:p></table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": ODS.format(rows),
        }
    )


def xlsb():
    """No library writes this format. Each record has a type, a length and its content."""

    def record(type, content=b""):
        code = bytes([type]) if type < 128 else bytes([type % 128 + 128, type // 128])
        return code + bytes([len(content)]) + content

    def string(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    cells = b""
    for line, row in enumerate(ROWS):
        cells += record(0, struct.pack("<I", line) + bytes(13))
        for column, text in enumerate(row):
            place = struct.pack("<2I", column, 0)
            cells += (
                record(3, place + b"\x17") if text == ERROR else record(8, place + string(text))
            )
    size = record(148, struct.pack("<4I", 0, len(ROWS) - 1, 0, len(ROWS[0]) - 1))
    sheets = record(143) + record(156, bytes(8) + string("rId1") + string("log")) + record(144)
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": BOOK_RELATION,
            "xl/workbook.bin": record(131) + sheets + record(132),
            "xl/_rels/workbook.bin.rels": SHEET_RELATION,
            "xl/worksheets/sheet1.bin": record(129) + size + record(145) + cells + record(146),
        }
    )


@pytest.mark.parametrize("workbook", [xlsx, xls, ods, xlsb])
def test_an_error_as_the_cancellation_date_is_unreadable(workbook):
    flags = "--time start --duration nights --cancelled gone --period 1d --capacity 1"
    result = imported(workbook(), flags)
    assert "raw:3: gone: the cell holds the error #REF!" in result.stderr
    assert "2 requests kept, 1 of them cancelled" in result.stdout
