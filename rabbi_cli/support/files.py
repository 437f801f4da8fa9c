"""Read text files in common encodings, and write files so that a crash loses nothing."""

import gzip
import io
import logging
import os
import shutil
import zlib
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import IO

from bs4 import UnicodeDammit

from rabbi_cli.support.errors import InputError

MEGABYTE = 10**6
#: The bytes that every gzip file starts with.
_GZIP_MAGIC = b"\x1f\x8b"

# `decode` reports bytes that aren't text itself.
logging.getLogger("bs4.dammit").addHandler(logging.NullHandler())


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a file, decompressing it if it is gzipped. Raises InputError above `limit` bytes."""
    try:
        if path.stat().st_size > limit:
            raise over_limit(path, limit)
        with path.open("rb") as file:
            if file.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC):
                return read_stream(gzip.GzipFile(fileobj=file), path, limit)
            return read_stream(file, path, limit)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged ({error})") from None
    except OSError as error:
        raise read_error(path, error) from None


def read_stream(stream: IO[bytes] | io.BufferedIOBase, path: Path, limit: int) -> bytes:
    """Read in chunks, since `read(limit)` allocates `limit` bytes however short the stream is."""
    content = io.BytesIO()
    while piece := stream.read(MEGABYTE):
        content.write(piece)
        if content.tell() > limit:
            raise over_limit(path, limit)
    return content.getvalue()


def read_error(path: Path, error: OSError) -> InputError:
    """Return the error for an input file that can't be opened or read."""
    return InputError(f"{path}: can't be read: {error.strerror}")


def over_limit(path: Path, limit: int) -> InputError:
    """Return the error for an input file that has more than `limit` bytes."""
    return InputError(f"{path}: the file is over the limit of {limit // MEGABYTE:,} MB")


def decode(content: bytes, path: Path) -> str:
    """Decode text in UTF-8 or Windows-1252, or in the encoding of its byte order mark."""
    decoded = UnicodeDammit(content, user_encodings=["utf-8", "windows-1252"])
    text = decoded.unicode_markup or ""
    if "\0" in text or (text and decoded.contains_replacement_characters):
        raise InputError(
            f"{path}: not a text file, since it has NUL or other invalid bytes; save it as text in "
            "UTF-8, Windows-1252, or UTF-16 with a byte order mark"
        )
    return text


def read_text(path: Path, limit: int) -> str:
    """Read a text file of at most `limit` bytes, which may be gzipped."""
    return decode(read_bytes(path, limit), path)


def replace_files(contents: Mapping[Path, str | bytes]) -> None:
    """Replace either all of the files or none of them.

    The new contents are first written to temporary files, so a full disk damages nothing. If a file
    then can't be replaced, as happens on Windows while a spreadsheet has it open, the files that
    were already replaced are restored.
    """
    drafts = {path: _draft_path(path, "new") for path in contents}
    # The last file needs no backup, since nothing can fail once it is replaced.
    backups = {path: _draft_path(path, "old") for path in list(contents)[:-1] if path.is_file()}
    replaced: list[Path] = []
    try:
        for path, content in contents.items():
            _write_to_disk(drafts[path], content)
        for path, backup in backups.items():
            shutil.copy2(path, backup)
        for path, draft in drafts.items():
            draft.replace(path)
            replaced.append(path)
    except OSError as error:
        # Name the file that was being replaced, and not its draft.
        in_use = isinstance(error, PermissionError) and path.exists()
        advice = ". If another program has it open, close it there and try again" if in_use else ""
        raise OSError(error.errno, f"{error.strerror}{advice}", str(path)) from None
    finally:
        if len(replaced) < len(contents):
            _restore(replaced, backups)
        for leftover in (*drafts.values(), *backups.values()):
            leftover.unlink(missing_ok=True)


def _write_to_disk(path: Path, content: str | bytes) -> None:
    with path.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def _draft_path(path: Path, version: str) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.{version}.draft")


def _restore(replaced: list[Path], backups: Mapping[Path, Path]) -> None:
    for path in replaced:
        if path in backups:
            backups[path].replace(path)
        else:
            path.unlink()


def sync_to_disk(descriptor: int) -> None:
    """Flush a file so that it survives a power cut.

    On macOS, `fsync` only reaches the drive's cache, so `F_FULLFSYNC` is used instead.
    """
    with suppress(ImportError, AttributeError, OSError):
        fcntl = import_module("fcntl")
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        return
    os.fsync(descriptor)


def make_folder(path: Path) -> None:
    """Create a folder that a user named, with its parents. Raises InputError if that fails."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: the folder can't be created: {error.strerror}") from None
