"""The cells of a sheet that hold an error, or a formula that was never calculated.

calamine, which reads the values quickly in every format, returns these cells as empty, as
`test_calamine_reads_an_error_as_an_empty_cell` shows. So each format's own library finds them.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import openpyxl
import pyxlsb
import xlrd
from openpyxl.cell.cell import TYPE_ERROR, TYPE_FORMULA, TYPE_NULL
from python_calamine import CalamineWorkbook

#: A cell's row (from 1) and its column (from 0).
Place = tuple[int, int]
#: What is wrong with each cell that has no value.
CellErrors = dict[Place, str]
#: The values of a sheet, row by row.
Table = list[list[Any]]

_HOLDS_ERROR = "the cell holds the error {}"
_NOT_CALCULATED = "the formula has no stored value; open the file in a spreadsheet and save it"
#: What is reported for an error whose kind isn't known.
_UNKNOWN_ERROR = "#N/A"
#: An .xlsx file without a match has neither an error nor a formula.
_XLSX_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[\s/>]""")
#: The attributes that LibreOffice gives a cell with an error.
_ODS_ERROR = b' office:string-value="" calcext:value-type="error"'


def cell_errors(content: bytes, sheet: str, table: Table) -> CellErrors:
    """Find the errors in a sheet, whose values calamine has read as `table`."""
    is_zip_archive = content.startswith(b"PK")
    if not is_zip_archive:
        return _xls_errors(content, sheet)
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = archive.namelist()
    if "content.xml" in parts:
        return _ods_errors(archive, sheet, table)
    if "xl/workbook.bin" in parts:
        return _xlsb_errors(content, sheet, table)
    # openpyxl is many times slower than calamine, so it is spared the workbooks of plain values.
    if any(_XLSX_ERROR_OR_FORMULA.search(archive.read(part)) for part in parts):
        return _xlsx_errors(content, sheet, table)
    return {}


def _xlsx_errors(content: bytes, sheet: str, table: Table) -> CellErrors:
    """openpyxl gives either the stored values or the formulas, so it may have to read twice."""
    errors = {}
    without_value = set()
    with warnings.catch_warnings(action="ignore"):
        for place, cell in _where_empty(table, _xlsx_rows(content, sheet, data_only=True)):
            if cell.data_type == TYPE_ERROR:
                errors[place] = _HOLDS_ERROR.format(cell.value or _UNKNOWN_ERROR)
            # A formula whose result is empty text has another type, and is no error.
            elif cell.data_type == TYPE_NULL:
                without_value.add(place)
        if without_value:
            for place, cell in _where_empty(table, _xlsx_rows(content, sheet, data_only=False)):
                if cell.data_type == TYPE_FORMULA and place in without_value:
                    errors[place] = _NOT_CALCULATED
    return errors


def _xlsx_rows(content: bytes, sheet: str, data_only: bool) -> Iterable[Iterable[Any]]:
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
    cells = book[sheet]
    # Some programs store a wrong size for the sheet.
    cells.reset_dimensions()
    return cells.iter_rows()


def _xls_errors(content: bytes, sheet: str) -> CellErrors:
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True)
    errors = {}
    for line, row in enumerate(book.sheet_by_name(sheet).get_rows(), 1):
        for column, cell in enumerate(row):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                errors[line, column] = _error_with_code(cell.value)
    return errors


def _xlsb_errors(content: bytes, sheet: str, table: Table) -> CellErrors:
    """pyxlsb gives an error's code in hexadecimal. The codes are those of .xls."""
    errors = {}
    with pyxlsb.open_workbook(io.BytesIO(content)) as book, book.get_sheet(sheet) as cells:
        for place, cell in _where_empty(table, cells.rows()):
            if str(cell.v).startswith("0x"):
                errors[place] = _error_with_code(int(cell.v, 16))
    return errors


def _error_with_code(code: int) -> str:
    return _HOLDS_ERROR.format(xlrd.error_text_from_code.get(code, _UNKNOWN_ERROR))


def _ods_errors(archive: zipfile.ZipFile, sheet: str, table: Table) -> CellErrors:
    """An error's value is empty text. Without that value, calamine reads what the cell shows."""
    if _ODS_ERROR not in archive.read("content.xml"):
        return {}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for part in archive.namelist():
            copy.writestr(part, archive.read(part).replace(_ODS_ERROR, b""))
    content.seek(0)
    book = CalamineWorkbook.from_filelike(content)
    cells = book.get_sheet_by_name(sheet, load_merged_cells=False)
    shown = _where_empty(table, cells.to_python(skip_empty_area=False))
    return {place: _HOLDS_ERROR.format(text) for place, text in shown if text != ""}


def _where_empty(table: Table, rows: Iterable[Iterable[Any]]) -> Iterator[tuple[Place, Any]]:
    """Yield the place and the cell of another reader's rows, wherever the table has no value."""
    for line, row in enumerate(rows, 1):
        values = table[line - 1] if line <= len(table) else []
        for column, cell in enumerate(row):
            if column >= len(values) or values[column] == "":
                yield (line, column), cell
