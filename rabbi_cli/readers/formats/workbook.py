"""One sheet of a workbook, read by calamine. DuckDB would have to download its Excel reader."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from rabbi_cli.readers.formats.cell_errors import cell_errors
from rabbi_cli.readers.rows import (
    MAX_HEADER_LINE,
    Row,
    Rows,
    TableFile,
    find_header,
    matching_names,
    raw_cell_text,
)
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.formatting import value_text


def read_workbook(content: bytes, table_file: TableFile) -> Rows:
    with _reporting_damage(table_file):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _chosen_sheet(book, table_file)
        table = _table(book, name)
        errors = cell_errors(content, name, table)
    header = (
        (0, list(table_file.names))
        if table_file.names
        else find_header(_rows(table), table_file).row
    )
    if header is None:
        raise table_file.error(f"the sheet {name!r} is empty")
    body = islice(_rows(table, raw_cell_text if table_file.raw else value_text), header[0], None)
    return Rows(header, body, width=len(table[0]) if table else 0, errors=errors)


def _chosen_sheet(book: CalamineWorkbook, table_file: TableFile) -> str:
    """Return the sheet named by `--sheet`, or else the visible one with most needed columns."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if table_file.sheet is not None:
        known = [sheet.name for sheet in sheets]
        if not (named := matching_names(table_file.sheet, known)):
            raise table_file.error(f"--sheet: {unknown('sheet', table_file.sheet, known)}")
        return named[0]

    def score(name: str) -> tuple[int, int]:
        header = find_header(_rows(_table(book, name, MAX_HEADER_LINE)), table_file)
        return (int(header.row is not None), 0) if table_file.names else header[:2]

    scores = {s.name: score(s.name) for s in sheets if s.visible == SheetVisibleEnum.Visible}
    best = max(scores, key=scores.__getitem__, default=None)
    if best is not None and (hits := scores[best][0]):
        if len(tied := [name for name in scores if scores[name][0] == hits]) > 1:
            remedy = "choose one with --sheet NAME" if table_file.raw else "keep one sheet"
            raise table_file.error(
                f"the log could be on the sheet {' or '.join(map(repr, tied))}; {remedy}"
            )
        return best
    for name in (s.name for s in sheets if s.name not in scores and score(s.name)[0]):
        remedy = "choose it with --sheet NAME" if table_file.raw else "make it visible"
        raise table_file.error(f"only the hidden sheet {name!r} has the columns; {remedy}")
    if best is None or not any(scores[best]):
        raise table_file.error("the workbook is empty")
    return best


def _table(book: CalamineWorkbook, name: str, rows: int | None = None) -> list[list[object]]:
    sheet = book.get_sheet_by_name(name)
    return sheet.to_python(skip_empty_area=False, nrows=rows)  # type: ignore[return-value]


def _rows(table: list[list[object]], text: Callable[[object], str] = value_text) -> Iterator[Row]:
    return ((line, list(map(text, cells))) for line, cells in enumerate(table, 1))


@contextmanager
def _reporting_damage(table_file: TableFile) -> Iterator[None]:
    """Turn any failure to read the workbook into an InputError.

    On some damaged files calamine panics: it prints to standard error and raises a BaseException.
    """
    saved, silent = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(silent, 2)
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise table_file.error(
            f"not a workbook that can be read ({error}); it may be damaged or have a password. "
            "Open it in a spreadsheet, and save it again as .xlsx or CSV."
        ) from None
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(silent)
