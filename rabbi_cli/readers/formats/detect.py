"""Detect a file's format from its first bytes, regardless of its name."""

import re

from rabbi_cli.readers.formats.archives import unpacked
from rabbi_cli.readers.formats.delimited import has_header, read_delimited
from rabbi_cli.readers.formats.json_records import is_json, read_json
from rabbi_cli.readers.rows import MAX_FILE_BYTES, Rows, TableFile
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import decode, read_bytes

#: The first bytes of a workbook: those of a zip archive, or of the older .xls.
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PARQUET = b"PAR1"
_UNPACK = "unpack it first"
_EXPORT = "export the table as CSV"
#: The name of each unsupported format and a remedy, by a pattern for the format's first bytes.
_UNSUPPORTED = {
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", _UNPACK),
    rb".{257}ustar(\x00| {2}\x00)": ("a tar archive", _UNPACK),
    rb"SQLite format 3\x00": ("an SQLite database", _EXPORT),
    rb".{8}DUCK[^\n]{0,8}\x00": ("a DuckDB database", _EXPORT),
    rb"ARROW1\x00": ("an Arrow or Feather file", "save it as Parquet or CSV"),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": (
        "an XML or HTML document",
        "if it opens in a spreadsheet, save it there as CSV or .xlsx",
    ),
    rb"version https://git-lfs": ("a Git LFS pointer", "fetch the data with `git lfs pull`"),
}


def read_rows(table_file: TableFile) -> Rows:
    """Open a table of any format. Raises InputError, with a remedy, for one that isn't read."""
    content = unpacked(read_bytes(table_file.path, MAX_FILE_BYTES), table_file)
    # The libraries for workbooks and Parquet are slow to load, and most files need neither.
    if content.startswith(_WORKBOOKS):
        from rabbi_cli.readers.formats.workbook import read_workbook

        return read_workbook(content, table_file)
    if table_file.sheet is not None:
        raise table_file.error("--sheet is for workbooks, and this file isn't one")
    if content.startswith(_PARQUET):
        from rabbi_cli.readers.formats.parquet import read_parquet

        return read_parquet(content, table_file)
    _refuse_unsupported(content, table_file)

    # Each `del` keeps a large file from being in memory twice while its rows are read.
    text = decode(content, table_file.path)
    del content
    if is_json(text):
        try:
            return read_json(text, table_file)
        except InputError:
            # What looked like JSON may be the title above a header.
            if not has_header(text, table_file):
                raise
    # As bytes, the file takes the least memory.
    content = text.encode()
    del text
    return read_delimited(content, table_file)


def _refuse_unsupported(content: bytes, table_file: TableFile) -> None:
    for start, (format, remedy) in _UNSUPPORTED.items():
        if re.match(start, content, re.DOTALL):
            raise table_file.error(f"this is {format}, which rabbi doesn't read; {remedy}")
