"""Reading text as people save it, and writing files so that a crash loses nothing."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO

from rabbi_cli.errors import InputError

MEGABYTE = 10**6
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, unpacked if it is gzipped, and refused if it is over `limit` bytes."""
    try:
        if path.stat().st_size > limit:
            raise over_limit(path, limit)
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            return read_stream(gzip.GzipFile(fileobj=file) if packed else file, path, limit)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}") from None


def read_stream(stream: IO[bytes] | io.BufferedIOBase, path: Path, limit: int) -> bytes:
    """Read in pieces, since `read(limit)` reserves all of the limit, however short the stream."""
    content = io.BytesIO()
    while piece := stream.read(MEGABYTE):
        content.write(piece)
        if content.tell() > limit:
            raise over_limit(path, limit)
    return content.getvalue()


def over_limit(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: the file is over the limit of {limit // MEGABYTE:,} MB")


def decode(content: bytes, path: Path) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    marked = [encoding for mark, encoding in _MARKS.items() if content.startswith(mark)]
    if marked:
        encodings = marked[:1]
    elif b"\0" in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise InputError(f"{path}: not a text file in UTF-8, UTF-16 or Windows-1252")


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit), path)


def replace_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write all the files in full before any replaces an old one, so a full disk harms none."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.draft") for path in contents}
    try:
        for path, content in contents.items():
            with drafts[path].open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: can't be made a folder: {error.strerror}") from None
