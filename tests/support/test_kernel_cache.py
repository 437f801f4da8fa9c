"""Compiled code is reused as long as it holds, and no longer."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest

from rabbi_cli.support import kernel_cache
from rabbi_cli.support.compiled import compiled
from tests.helpers import ROOT

KERNEL = """
from rabbi_cli.support.compiled import compiled
from rabbi_cli.support.tolerances import ROUNDING

@compiled
def rounding():
    return ROUNDING
"""


def edit(path, old, new):
    Path(path).write_text(Path(path).read_text().replace(old, new))


def test_an_imported_constant_is_compiled_anew_but_an_unrelated_edit_compiles_nothing():
    shutil.copytree(ROOT / "rabbi_cli", "rabbi_cli", ignore=shutil.ignore_patterns("__pycache__"))
    Path("rabbi_cli/kernel.py").write_text(KERNEL)

    def value_and_whether_compiled():
        code = "from rabbi_cli.kernel import rounding; print(rounding())"
        environment = os.environ | {"NUMBA_CACHE_DIR": ""}
        command = [sys.executable, "-B", "-c", code]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return float(done.stdout), "Compiling" in done.stderr

    assert value_and_whether_compiled() == (1e-9, True)
    edit("rabbi_cli/policies/rabbi.py", "RABBI", "The rule")
    assert value_and_whether_compiled() == (1e-9, False)
    edit("rabbi_cli/support/tolerances.py", "\nROUNDING = 1e-9", "\nROUNDING = 2e-9")
    assert value_and_whether_compiled() == (2e-9, True)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The user's own cache folder."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


USERS_KERNEL = """
import numba
from constants import LIMIT

@numba.njit(cache=True)
def limit():
    return LIMIT

value = limit()
"""


def test_numbas_own_cache_keeps_an_old_value_of_an_imported_constant(cache, monkeypatch):
    """If this fails, Numba has learned to follow imports, and `kernel_cache` can go."""
    Path("kernel.py").write_text(USERS_KERNEL)
    for limit in (1, 2):
        monkeypatch.setitem(sys.modules, "constants", SimpleNamespace(LIMIT=limit))
        assert runpy.run_path("kernel.py", run_name="kernel")["value"] == 1


def doubled(number):
    return 2 * number


def fails(number):
    raise ValueError("the kernel's own error")


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("content", [b"", b"\x80\x09 garbage"])
def test_a_damaged_cache_is_made_anew(cache, ending, content):
    compiled(doubled)(1)
    (damaged,) = cache.rglob(f"*.{ending}")
    damaged.write_bytes(content)
    assert compiled(doubled)(2) == 4
    assert len(damaged.read_bytes()) > len(content)


def test_a_full_disk_costs_only_a_compilation_and_leaves_no_index(cache, monkeypatch):
    replace = os.replace

    def replace_index_only(draft, path):
        if path.endswith(".nbc"):
            raise OSError("No space left on device")
        replace(draft, path)

    monkeypatch.setattr(os, "replace", replace_index_only)
    assert compiled(doubled)(2) == 4
    assert not list(cache.rglob("*.nbi"))


def test_a_kernels_own_error_is_raised_and_its_code_is_kept(cache):
    with pytest.raises(ValueError, match="own error"):
        compiled(fails)(1)
    assert list(cache.rglob("*.nbc"))


def test_a_users_own_functions_are_cached_where_the_user_said(cache):
    compiled(doubled)(1)
    numba.njit(doubled, cache=True)(1)
    assert list(cache.glob("*/*.nbi"))


def test_nothing_is_cached_if_numba_would_use_another_folder(cache):
    compiled(doubled)(1)
    (index,) = cache.rglob("*.nbi")
    # A file in its place stops Numba from making its folder.
    shutil.rmtree(index.parent)
    index.parent.touch()
    assert compiled(doubled)(2) == 4
    assert not list(Path(__file__).parent.glob("__pycache__/*doubled*"))


def test_only_the_latest_versions_are_kept(cache, monkeypatch):
    for age, version in enumerate("abcdef"):
        monkeypatch.setattr(kernel_cache, "sources_hash", lambda module, version=version: version)
        folder = kernel_cache.cache_folder("module")
        os.utime(folder, (age, age))
    assert sorted(path.name for path in folder.parent.iterdir()) == list("cdef")
