import os
import subprocess
import sys
import tempfile

import numpy as np
import pytest
from scipy import sparse

from rabbi_cli import RunError, run
from rabbi_cli.lp import basis_cache, cbc
from rabbi_cli.lp.solver import solve_once
from tests.helpers import MATCHING, PACKING, needs_posix, rabbi, spec, write_spec


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "temp é dir").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


@pytest.fixture
def fake_cbc(tmp_path, monkeypatch):
    """Puts a program with this content first on PATH."""

    def install(content):
        (program := tmp_path / "cbc").write_bytes(content)
        program.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        cbc.cbc_path.cache_clear()

    yield install
    cbc.cbc_path.cache_clear()


def test_it_works_in_a_folder_with_spaces_and_leaves_nothing(scratch):
    assert run(spec(PACKING, solver="cbc")).episodes.equals(run(spec(PACKING)).episodes)
    assert not list(scratch.iterdir())


def test_a_run_clears_what_a_dead_process_left_but_not_a_living_ones(scratch):
    (dead := subprocess.Popen([sys.executable, "-c", ""])).wait()
    for pid in (dead.pid, os.getpid()):
        (scratch / f"rabbi-cbc-{pid}-x").mkdir()
    run(spec())
    assert [folder.name for folder in scratch.iterdir()] == [f"rabbi-cbc-{os.getpid()}-x"]


@needs_posix
@pytest.mark.parametrize("content", [b"\xcf\xfa\xed\xfe another processor", b"#!/bin/sh\nexit 1"])
def test_a_broken_cbc_is_found_before_the_run(tmp_path, scratch, fake_cbc, content):
    fake_cbc(content)
    message = rabbi("run", write_spec(tmp_path, solver="cbc"), status=2).stderr
    assert "cbcbox" in message and "solver: auto" in message
    assert not (tmp_path / "results").exists() and not list(scratch.iterdir())
    assert run(spec(solver="auto")).run["complete"]


@needs_posix
@pytest.mark.parametrize(
    ("solution", "cause"),
    [
        ("Stopped on time - objective value -1\n0 X0000000 0.25 0", "without a proved optimum"),
        ("Optimal - objective value -1\n0 C0000000 2 0\n0 X0000000 1 0", "doesn't fit"),
    ],
)
def test_a_stopped_or_infeasible_answer_is_not_taken(scratch, fake_cbc, solution, cause):
    fake_cbc(f"#!/bin/sh\necho '{solution}' > lp.sol".encode())
    with pytest.raises(RunError, match=cause):
        cbc.call_cbc(np.ones(1), sparse.csc_array([[2.0]]), np.ones(1), np.ones(1), whole=True)
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("rows", [1, 150])
def test_values_have_more_digits_than_cbc_writes(rows):
    rhs, matrix = 123456789.25 + np.arange(rows), sparse.csc_array(3.0 * np.eye(rows))
    x = solve_once("cbc", np.ones(rows), matrix, rhs, np.full(rows, 1e9))
    np.testing.assert_allclose(3 * x, rhs, rtol=1e-14)


def test_names_that_pulp_would_confuse_stay_apart():
    names = {"types": ["A-B", "A B", "A_B"], "resources": ["x[1]", "x(1)"]}
    named = run(spec(MATCHING | names, solver="cbc")).episodes
    assert named.equals(run(spec(MATCHING)).episodes)


def test_the_cache_spares_nearly_every_call(monkeypatch):
    calls = []
    monkeypatch.setattr(basis_cache, "call_cbc", lambda *a: calls.append(a) or cbc.call_cbc(*a))
    episodes = run(spec(PACKING, solver="cbc", episodes=200, scaling=4)).episodes
    assert 1 <= len(calls) < episodes.requests.sum() / 500


def test_a_basis_that_fails_certification_is_used_once_and_not_kept(monkeypatch):
    monkeypatch.setattr(basis_cache._Bases, "certify", lambda *arguments: None)
    given = spec(PACKING, episodes=2)
    assert run(given | {"solver": "cbc"}).episodes.equals(run(given).episodes)
