"""What a run loads and says in its first seconds, and when it starts its workers."""

import os
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from rabbi_cli import load_spec
from rabbi_cli.results.store import Store
from rabbi_cli.runner.executors import on_demand, registry
from rabbi_cli.runner.executors.on_demand import OnDemandExecutor, StartParams
from rabbi_cli.runner.executors.processes import ProcessExecutor
from rabbi_cli.runner.grid import make_grid
from rabbi_cli.runner.workload import Workload
from tests.helpers import ROOT, SECRETARY, rabbi, rabbi_process, spec, tables, write_spec

SMOKE = ROOT / "configs/smoke.yaml"


def work_of(given):
    cells = make_grid(load_spec(given)).cells
    return Workload(cells, Store(None)).missing()


@pytest.mark.parametrize(
    ("given", "workers", "expected"),
    [
        (SMOKE, 8, []),
        (spec(episodes=10**4), 8, [8]),
        (spec(episodes=10**4), 1, []),
        (spec(SECRETARY | {"horizon": 2 * 10**4}, episodes=1), 2, [2]),
        (spec(SECRETARY | {"horizon": 10**6}, episodes=1), 1, [1]),
        (spec(benchmark="integer"), 1, [1]),
        (spec(policies={"kind": "python", "class": "mine.py:Mine"}), 1, [1]),
        (spec(arrivals={"kind": "python", "function": "mine.py:sample"}), 1, [1]),
    ],
)
def test_long_or_unsafe_work_starts_workers_at_once(monkeypatch, given, workers, expected):
    Path("mine.py").write_text(
        "from rabbi_cli.policies.greedy import Greedy as Mine\n"
        "def sample(rng, horizon): return {'period': [0], 'type': 0}"
    )
    started = []

    def record(slots):
        started.append(slots)
        return ProcessExecutor(slots)

    monkeypatch.setattr(on_demand, "ProcessExecutor", record)
    with closing(OnDemandExecutor(workers, StartParams())) as executor:
        executor.expect(work_of(given))
    assert started == expected


def test_workers_take_over_a_run_that_lasts_and_change_no_result(tmp_path, monkeypatch):
    path = write_spec(tmp_path, policies=["greedy", "balance"], solver="highs")
    submitted = []
    submit = ProcessExecutor.submit

    def record(executor, task):
        submitted.append(task.job.kind)
        submit(executor, task)

    def run_with_workers_after(seconds, out):
        assuming_no_time = partial(StartParams, seconds, step_seconds=0, decision_seconds=0)
        monkeypatch.setattr(registry, "StartParams", assuming_no_time)
        rabbi("run", path, "--out", out, "--workers", 2)

    monkeypatch.setattr(ProcessExecutor, "submit", record)
    run_with_workers_after(float("inf"), "alone")
    assert not submitted
    run_with_workers_after(0, "helped")
    assert len({"greedy", "balance"} & set(submitted)) == 1
    assert tables(tmp_path / "alone/test") == tables(tmp_path / "helped/test")


def test_the_smoke_run_loads_nothing_large_that_it_can_do_without():
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
        "from rabbi_cli.cli import main; main()"
    )
    command = [sys.executable, "-c", code, "run", SMOKE]
    loaded = set(subprocess.check_output(command, text=True).split())
    assert "pulp" in loaded
    assert not loaded & {"jinja2", "numba", "scipy.stats", "matplotlib", "duckdb"}


def compiling_notices(folder, benchmark):
    """Run a compiled policy with the kernels' cache in this folder, and count the notices."""
    path = write_spec(folder, policies="dp", solver="highs", benchmark=benchmark)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    done = rabbi_process("run", path, "--fresh", "--workers", 1, env=environment)
    return done.stderr.count("Compiling")


def test_only_the_first_run_says_that_its_worker_is_compiling_and_says_so_once(tmp_path):
    """An integer benchmark starts a worker. The second run finds that worker's cache."""
    assert compiling_notices(tmp_path, benchmark="integer") == 1
    assert compiling_notices(tmp_path, benchmark="lp") == 0
