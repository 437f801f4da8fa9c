"""Reading and replacing files."""

import errno
import gzip
import tracemalloc
from pathlib import Path

import pytest

from rabbi_cli import InputError, run
from rabbi_cli.report import write
from rabbi_cli.support.files import MEGABYTE, read_bytes, replace_files
from tests.helpers import rabbi, spec, write_spec

CONTENT = b"0123456789" * 300_000


@pytest.fixture(params=[bytes, gzip.compress], ids=["plain", "gzipped"])
def large_file(request):
    path = Path("file")
    path.write_bytes(request.param(CONTENT))
    return path


def test_memory_follows_the_files_size_and_not_the_limit(large_file):
    tracemalloc.start()
    try:
        assert read_bytes(large_file, 1000 * MEGABYTE) == CONTENT
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 10 * MEGABYTE


def test_a_file_may_reach_the_limit_but_not_exceed_it(large_file):
    assert read_bytes(large_file, len(CONTENT)) == CONTENT
    with pytest.raises(InputError, match="file: the file is over the limit of 2 MB"):
        read_bytes(large_file, len(CONTENT) - 1)


def test_running_out_of_memory_is_an_error_without_a_traceback(monkeypatch):
    monkeypatch.setattr(write, "write_reports", lambda *_: bytearray(2**60))
    assert rabbi("report", ".", status=1).stderr.startswith("error: out of memory")


@pytest.fixture
def held_open(monkeypatch):
    """The names of files that can't be replaced, as on Windows while a spreadsheet shows them."""
    names = set()
    replace = Path.replace

    def refusing(draft, target):
        if target.name in names:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", refusing)
    return names


@pytest.mark.parametrize("name", ["episodes.csv", "regret.csv", "run.json"])
def test_a_table_that_is_open_elsewhere_leaves_the_earlier_run_whole(tmp_path, held_open, name):
    def saved():
        return {p.name: p.read_bytes() for p in Path("results/test").iterdir() if p.is_file()}

    run(spec(), out="results")
    before = saved()
    command = ["run", write_spec(tmp_path, seed=1), "--workers", 1]
    held_open.add(name)
    assert f"{name}: Access is denied. If another program" in rabbi(*command, status=1).stderr
    assert saved() == before
    held_open.clear()
    rabbi(*command)
    assert saved()["episodes.csv"].decode() == run(spec(seed=1)).files["episodes.csv"]


def test_a_new_file_is_taken_back_when_a_later_one_fails(held_open):
    held_open.add("second")
    with pytest.raises(PermissionError):
        replace_files({Path("first"): "1", Path("second"): "2"})
    assert not list(Path().iterdir())
