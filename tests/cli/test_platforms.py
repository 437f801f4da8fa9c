"""What other platforms need, as far as Linux can show it."""

import builtins
import os
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from rabbi_cli import Allocator
from rabbi_cli.runner.executors.registry import usable_cores
from rabbi_cli.support.shell import command_line
from tests.helpers import ROOT, rabbi, spec


def dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return [Requirement(line) for line in project["dependencies"]]


@pytest.mark.parametrize(
    ("system", "machine", "cbcbox", "newest_numba"),
    [
        ("darwin", "arm64", True, True),
        ("darwin", "x86_64", False, False),
        ("linux", "x86_64", False, True),
        ("win32", "AMD64", False, True),
    ],
)
def test_pip_installs_what_runs_on_each_platform(system, machine, cbcbox, newest_numba):
    platform = {"sys_platform": system, "platform_machine": machine}
    required = [r for r in dependencies() if not r.marker or r.marker.evaluate(platform)]
    numba = [r.specifier for r in required if r.name == "numba"]
    assert any(r.name == "cbcbox" for r in required) == cbcbox
    assert all("0.63.0" in versions for versions in numba) == newest_numba
    assert all("0.62.1" in versions for versions in numba)


def test_a_cbc_that_has_a_wheel_for_macos_before_15_is_allowed():
    """Of cbcbox's releases, only 2.903 has one."""
    (cbcbox,) = (r for r in dependencies() if r.name == "cbcbox")
    assert "2.903" in cbcbox.specifier


def test_a_hint_is_quoted_for_the_platforms_shell(monkeypatch):
    words = ["rabbi", r"out\a", "my folder\\", "dp(ties=random)", "a > '1'", "\"a b\" > '$1'"]
    assert shlex.split(command_line(*words)) == words
    assert "Next: rabbi run 'my specs/smoke.yaml'" in rabbi("init", "my specs").stderr
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        quoted = command_line(*words[:5], '"a b"')
    assert quoted == r'''rabbi out\a "my folder\\" "dp(ties=random)" "a > '1'" """a b"""'''


@pytest.mark.parametrize("supported", [True, False])
def test_the_journal_asks_macos_for_a_full_sync(monkeypatch, supported):
    fcntl = pytest.importorskip("fcntl")
    calls = []

    def full_sync(descriptor, command):
        if not supported:
            raise OSError("not on this file system")
        calls.append(command)

    with Allocator(spec(policies="greedy"), journal="journal") as allocator:
        monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
        monkeypatch.setattr(fcntl, "fcntl", full_sync)
        monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
        allocator.decide(0, "0")
    assert calls == [51 if supported else "fsync"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has control groups")
def test_the_default_worker_count_respects_a_containers_quota(monkeypatch):
    usable_cores()
    quota = "/sys/fs/cgroup/cpu.max"
    real_open = open
    exists = os.path.exists

    def open_with_quota(path, *arguments, **options):
        return real_open("cpu.max" if path == quota else path, *arguments, **options)

    Path("cpu.max").write_text("250000 100000\n")
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(64)))
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
    monkeypatch.setattr(builtins, "open", open_with_quota)
    assert usable_cores() == 3
