"""Reading and replacing files."""

import gzip
import tracemalloc
from pathlib import Path

import pytest

from rabbi_cli import InputError
from rabbi_cli.files import MEGABYTE, read_bytes
from rabbi_cli.report import write
from tests.helpers import rabbi


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_memory_follows_the_files_size_and_not_the_limit(pack):
    content = b"0123456789" * 300_000
    (path := Path("file")).write_bytes(pack(content))
    tracemalloc.start()
    try:
        assert read_bytes(path, 1000 * MEGABYTE) == content
        assert tracemalloc.get_traced_memory()[1] < 10 * MEGABYTE
    finally:
        tracemalloc.stop()
    assert read_bytes(path, len(content)) == content
    with pytest.raises(InputError, match="file: the file is over the limit of 2 MB"):
        read_bytes(path, len(content) - 1)


def test_running_out_of_memory_is_an_error_without_a_traceback(monkeypatch):
    monkeypatch.setattr(write, "write_reports", lambda *_: bytearray(2**60))
    assert rabbi("report", ".", status=1).stderr.startswith("error: out of memory")
