"""The table inside a zip archive or a compressed file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from rabbi_cli.readers.rows import MAX_FILE_BYTES, TableFile
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import over_limit, read_stream

#: How to open each kind of compressed file, by a pattern for its first bytes.
_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
#: The first bytes of a zip archive, and of an empty one.
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
#: A workbook is itself a zip archive, with one of these files.
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
#: A file that accompanies the table in an archive.
_DOCUMENT = re.compile(r"(readme|licen[cs]e|notice|copying)\b.*|.*\.(md|pdf|docx?|html?)", re.I)
#: What the standard library raises for a damaged archive.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    NotImplementedError,
    OSError,
    ValueError,
)
#: The maximum number of an archive's files that a message lists.
_MAX_LISTED = 8


def unpacked(content: bytes, table_file: TableFile) -> bytes:
    """Extract the table from a zip archive, a compressed file, or both.

    Any other content is returned unchanged.
    """
    try:
        if content.startswith(_ZIP):
            content = _only_table(content, table_file)
        for start, open_compressed in _COMPRESSED.items():
            if re.match(start, content):
                stream = open_compressed(io.BytesIO(content))
                return read_stream(stream, table_file.path, MAX_FILE_BYTES)
    except InputError:
        raise
    except _DAMAGE as error:
        cause = f"the archive or workbook is damaged ({error}); download or save it again"
        raise table_file.error(cause) from None
    return content


def _only_table(content: bytes, table_file: TableFile) -> bytes:
    """Return the one table in a zip archive. A workbook is returned as it is."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise over_limit(table_file.path, MAX_FILE_BYTES)
        return content
    files = [name for name in archive.namelist() if not _is_clutter(name)]
    tables = [name for name in files if not _DOCUMENT.fullmatch(PurePosixPath(name).name)]
    # A single file is the table even if it is named like a document.
    tables = tables or files
    if len(tables) != 1:
        cause = f"the archive holds {_listed(files)}; unpack it, and give just the log file"
        raise table_file.error(cause)
    try:
        return read_stream(archive.open(tables[0]), table_file.path, MAX_FILE_BYTES)
    except RuntimeError:
        cause = "has a password, or is packed in a way that rabbi doesn't read; unpack it first"
        raise table_file.error(f"{tables[0]!r} {cause}") from None


def _listed(files: list[str]) -> str:
    if not files:
        return "no file"
    names = [repr(name) for name in files[:_MAX_LISTED]]
    if len(files) > _MAX_LISTED:
        names.append("...")
    return ", ".join(names)


def _is_clutter(name: str) -> bool:
    """Return whether an entry is a folder or a hidden file, such as those that macOS adds."""
    parts = PurePosixPath(name).parts
    return name.endswith("/") or any(part.startswith((".", "__MACOSX")) for part in parts)
