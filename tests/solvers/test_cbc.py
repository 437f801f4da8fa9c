"""Running CBC, distrusting its answers, and caching its bases."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pulp
import pytest
from scipy import sparse

from rabbi_cli import RunError, run
from rabbi_cli.solvers import basis_cache, cbc
from rabbi_cli.solvers.registry import solve_once
from tests.helpers import MATCHING, PACKING, needs_posix, rabbi, spec, write_spec


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder for temporary files, whose name has spaces."""
    folder = tmp_path / "temp é dir"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


@pytest.fixture
def fake_cbc(tmp_path, monkeypatch):
    """Puts a program with this content first on PATH."""

    def install(content):
        program = tmp_path / "cbc"
        program.write_bytes(content)
        program.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        cbc.cbc_path.cache_clear()

    yield install
    cbc.cbc_path.cache_clear()


def test_it_works_in_a_folder_with_spaces_and_leaves_nothing(scratch):
    assert run(spec(PACKING, solver="cbc")).episodes.equals(run(spec(PACKING)).episodes)
    assert not list(scratch.iterdir())


def test_pulps_own_command_fails_in_a_folder_with_spaces(scratch):
    """If this fails, PuLP has been mended, and there is one reason less to run CBC ourselves."""
    lp = pulp.LpProblem("lp")
    x = lp.add_variable("x", 0, 1)
    lp += -x
    lp += 2 * x <= 1
    command = pulp.COIN_CMD(path=cbc.cbc_path(), msg=False)
    command.tmpDir = str(scratch)
    with pytest.raises(pulp.PulpSolverError):
        lp.solve(command)


def test_a_run_clears_what_a_dead_process_left_but_not_a_living_ones(scratch):
    dead = subprocess.Popen([sys.executable, "-c", ""])
    dead.wait()
    for pid in (dead.pid, os.getpid()):
        (scratch / f"rabbi-cbc-{pid}-x").mkdir()
    run(spec())
    assert [folder.name for folder in scratch.iterdir()] == [f"rabbi-cbc-{os.getpid()}-x"]


@needs_posix
@pytest.mark.parametrize("content", [b"\xcf\xfa\xed\xfe another processor", b"#!/bin/sh\nexit 1"])
def test_a_broken_cbc_is_found_before_the_run(tmp_path, scratch, fake_cbc, content):
    fake_cbc(content)
    message = rabbi("run", write_spec(tmp_path, solver="cbc"), status=2).stderr
    assert "cbcbox" in message
    assert "solver: auto" in message
    assert not (tmp_path / "results").exists()
    assert not list(scratch.iterdir())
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
        cbc.call_cbc(np.ones(1), sparse.csc_array([[2.0]]), np.ones(1), np.ones(1), integral=True)
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("rows", [1, 150])
def test_values_have_more_digits_than_cbc_writes(rows):
    rhs = 123456789.25 + np.arange(rows)
    matrix = sparse.csc_array(3.0 * np.eye(rows))
    x = solve_once("cbc", np.ones(rows), matrix, rhs, np.full(rows, 1e9))
    np.testing.assert_allclose(3 * x, rhs, rtol=1e-14)


def test_names_that_pulp_would_confuse_stay_apart():
    names = {"types": ["A-B", "A B", "A_B"], "resources": ["x[1]", "x(1)"]}
    named = run(spec(MATCHING | names, solver="cbc")).episodes
    assert named.equals(run(spec(MATCHING)).episodes)


def test_the_cache_spares_nearly_every_call(monkeypatch):
    calls = []

    def recording(*arguments):
        calls.append(arguments)
        return cbc.call_cbc(*arguments)

    monkeypatch.setattr(basis_cache, "call_cbc", recording)
    episodes = run(spec(PACKING, solver="cbc", episodes=200, scaling=4)).episodes
    assert 1 <= len(calls) < episodes.requests.sum() / 500


def test_a_basis_that_fails_certification_is_used_once_and_not_kept(monkeypatch):
    monkeypatch.setattr(basis_cache._Bases, "certify", lambda *arguments: None)
    given = spec(PACKING, episodes=2)
    assert run(given | {"solver": "cbc"}).episodes.equals(run(given).episodes)


def edited_cbc(script):
    """A script in which `real` runs the real CBC."""
    return f'#!/bin/sh\nreal() {{ "{cbc.cbc_path()}" "$@"; }}\n{script}\n'.encode()


#: Sets each row's dual to 0 in CBC's answer.
LOSE_DUALS = """awk '$2 ~ /^C/ {$4 = 0} {print}' lp.sol > edited; mv edited lp.sol"""


@needs_posix
@pytest.mark.parametrize("cured_by_option", [True, False])
def test_wrong_duals_are_never_used(fake_cbc, monkeypatch, cured_by_option):
    cure = 'case "$*" in *"-boundPropLevel off"*) exit;; esac' if cured_by_option else ""
    fake_cbc(edited_cbc(f'real "$@"\n{cure}\n{LOSE_DUALS}'))
    if cured_by_option:
        monkeypatch.delattr(cbc, "Highs")
    matrix = sparse.csc_array([[1.0, 1.0], [0.0, 1.0]])
    x, duals = cbc.call_cbc(np.array([3.0, 5.0]), matrix, np.array([4.0, 1.0]), np.full(2, 9.0))
    assert x.tolist() == [3, 1]
    assert duals.tolist() == [3, 2]


@needs_posix
def test_highs_takes_over_from_a_cbc_that_does_not_know_the_cure(fake_cbc):
    fake_cbc(edited_cbc(f'case "$*" in *-boundPropLevel*) exit;; esac\nreal "$@"\n{LOSE_DUALS}'))
    x, duals = cbc.call_cbc(np.array([3.0]), sparse.csc_array([[1.0]]), np.ones(1), np.full(1, 9.0))
    assert x.tolist() == [1]
    assert duals.tolist() == [3]


@needs_posix
def test_another_cbc_is_recorded_and_its_work_is_done_anew(fake_cbc):
    given = spec(solver="cbc", policies="greedy")
    assert run(given, out="out").run["versions"]["cbc"] != "unknown"
    before = len(list(Path("out/test/.rabbi/tasks").iterdir()))
    fake_cbc(edited_cbc('echo "CBC devel (git:1234567) — Branch and Cut"; real "$@" > log'))
    assert run(given, out="out").run["versions"]["cbc"] == "devel (git:1234567)"
    assert len(list(Path("out/test/.rabbi/tasks").iterdir())) == 2 * before


def test_a_run_on_another_solver_records_no_version_of_cbc():
    assert "cbc" not in run(spec()).run["versions"]


def test_cbcbox_is_found_where_it_is_not_on_the_path(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "cbcbox", SimpleNamespace(cbc_bin_path=lambda: "box/cbc"))
    assert cbc.cbc_path.__wrapped__() == "box/cbc"
