"""One sheet of a workbook, read by calamine. DuckDB would have to download its Excel reader."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from rabbi_cli.readers.formats.cell_errors import Table, cell_errors
from rabbi_cli.readers.rows import (
    MAX_HEADER_LINE,
    Header,
    HeaderScore,
    Row,
    Rows,
    TableFile,
    find_header,
    matching_names,
    raw_cell_text,
)
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.formatting import value_text

#: The file descriptor of standard error.
_STDERR = 2


def read_workbook(content: bytes, table_file: TableFile) -> Rows:
    """Read the sheet that holds the log from an .xlsx, .xlsb, .xls or .ods file."""
    with _reporting_damage(table_file):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _chosen_sheet(book, table_file)
        table = _table(book, name)
        errors = cell_errors(content, name, table)
    header: Header | None
    if table_file.names:
        header = Header(list(table_file.names))
    else:
        header = find_header(_rows(table, value_text), table_file).header
    if header is None:
        raise table_file.error(f"the sheet {name!r} is empty")
    as_text = raw_cell_text if table_file.raw else value_text
    body = islice(_rows(table, as_text), header.line, None)
    width = len(table[0]) if table else 0
    return Rows(header, body, width=width, errors=errors)


def _chosen_sheet(book: CalamineWorkbook, table_file: TableFile) -> str:
    """Return the sheet named by `--sheet`, or else the visible one with most needed columns."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if table_file.sheet is not None:
        matches = matching_names(table_file.sheet, names)
        if not matches:
            raise table_file.error(f"--sheet: {unknown('sheet', table_file.sheet, names)}")
        return matches[0]

    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    scores = {name: _score(book, name, table_file) for name in visible}
    best = max(scores, key=lambda name: scores[name], default=None)
    if best is not None and scores[best].hits:
        _refuse_tie(
            [name for name in visible if scores[name].hits == scores[best].hits], table_file
        )
        return best
    for name in names:
        if name not in visible and _score(book, name, table_file).hits:
            remedy = "choose it with --sheet NAME" if table_file.raw else "make it visible"
            raise table_file.error(f"only the hidden sheet {name!r} has the columns; {remedy}")
    if best is None or not scores[best].size:
        raise table_file.error("the workbook is empty")
    return best


def _score(book: CalamineWorkbook, name: str, table_file: TableFile) -> HeaderScore:
    """Return how much a sheet looks like the log. With `--names`, any that isn't empty does."""
    opening = _table(book, name, MAX_HEADER_LINE)
    found = find_header(_rows(opening, value_text), table_file)
    if table_file.names and found.header is not None:
        return HeaderScore(hits=1, size=0)
    return found.score


def _refuse_tie(best_sheets: list[str], table_file: TableFile) -> None:
    if len(best_sheets) > 1:
        listed = " or ".join(map(repr, best_sheets))
        remedy = "choose one with --sheet NAME" if table_file.raw else "keep one sheet"
        raise table_file.error(f"the log could be on the sheet {listed}; {remedy}")


def _table(book: CalamineWorkbook, name: str, rows: int | None = None) -> Table:
    sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    return sheet.to_python(skip_empty_area=False, nrows=rows)


def _rows(table: Table, as_text: Callable[[object], str]) -> Iterator[Row]:
    for line, cells in enumerate(table, 1):
        yield line, list(map(as_text, cells))


@contextmanager
def _reporting_damage(table_file: TableFile) -> Iterator[None]:
    """Turn any failure to read the workbook into an InputError.

    On some damaged files calamine panics: it prints to standard error and raises a BaseException.
    """
    saved_stderr = os.dup(_STDERR)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, _STDERR)
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise table_file.error(
            f"not a workbook that can be read ({error}); it may be damaged or have a password. "
            "Open it in a spreadsheet, and save it again as .xlsx or CSV."
        ) from None
    finally:
        os.dup2(saved_stderr, _STDERR)
        os.close(saved_stderr)
        os.close(nowhere)
