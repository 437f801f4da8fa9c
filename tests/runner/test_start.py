"""What a run says and loads in its first seconds."""

import os
import re
import subprocess
import sys

import pytest

from rabbi_cli import load_spec, run
from rabbi_cli.runner import cbc_notice, timing
from rabbi_cli.runner.executors import gradual
from rabbi_cli.runner.executors.processes import ProcessExecutor
from rabbi_cli.runner.grid import make_grid
from rabbi_cli.runner.jobs import PolicyJob
from rabbi_cli.runner.scheduler import Scheduler
from rabbi_cli.runner.small_runs import needs_workers
from rabbi_cli.simulation.episodes import simulate
from rabbi_cli.support.formatting import rough_duration
from tests.helpers import (
    ONLINE_LP,
    REUSABLE,
    ROOT,
    SECRETARY,
    built,
    log_arrivals,
    rabbi,
    rabbi_process,
    spec,
    tables,
    write_spec,
)


@pytest.fixture
def notices(monkeypatch, caplog):
    """Those of a run that is stopped before its first task, if it is timed at an hour on CBC."""

    def stop(*arguments):
        raise KeyboardInterrupt

    def of(given):
        with pytest.raises(KeyboardInterrupt):
            run({"solver": "cbc"} | given)
        return caplog.messages

    monkeypatch.setattr("rabbi_cli.runner.run.Scheduler", stop)
    monkeypatch.setattr(cbc_notice, "seconds_on", lambda name, _: {"cbc": 3600, "auto": 7}[name])
    return of


@pytest.mark.parametrize(
    ("policies", "subject"), [(["rabbi"], "This run"), (["rabbi", "greedy"], "`rabbi` alone")]
)
def test_a_slow_run_on_cbc_gives_both_times_before_any_task(notices, policies, subject):
    assert notices(spec(REUSABLE, policies, episodes=500, solver="cbc")) == [
        f"{subject} will take about 60 minutes on CBC, which starts a process for each decision.",
        "With `solver: auto` it would take about 8 seconds.",
    ]


@pytest.mark.parametrize(
    "given",
    [
        spec(REUSABLE, episodes=500),
        spec(REUSABLE, episodes=5, solver="cbc"),
        spec(REUSABLE, "greedy", episodes=500, solver="cbc"),
        spec(SECRETARY, episodes=500, solver="cbc"),
        spec(ONLINE_LP, episodes=500, solver="cbc"),
    ],
)
def test_other_runs_get_no_such_notice(notices, given):
    assert notices(given) == []


def test_the_time_is_shared_among_workers_that_have_yet_to_start(notices, tmp_path):
    path = write_spec(tmp_path, REUSABLE, episodes=500, solver="cbc")
    assert "about 15 minutes" in rabbi("run", path, "--workers", 4, status=130).stderr


def test_a_slow_hindsight_on_cbc_gets_a_notice_as_it_goes(monkeypatch, caplog):
    def seconds_left(self, guess, jobs=None):
        return 600 * (jobs is None)

    monkeypatch.setattr(Scheduler, "seconds_left", seconds_left)
    run(spec(ONLINE_LP, "greedy", episodes=1, solver="cbc"))
    assert caplog.messages == [
        "At its present pace, the rest of this run will take about 10 minutes on CBC.",
        "`solver: auto` may be much faster.",
    ]


@pytest.mark.parametrize("solver", ["cbc", "auto"])
def test_a_few_decisions_are_scaled_to_all_the_work(monkeypatch, tmp_path, solver):
    """On a made-up clock, a decision takes 0.1 s. The first episode is empty."""
    now, batch_sizes = [0.0], []

    def slow_play(environment, policy):
        assert policy.context.solver == solver
        assert policy.context.history.remaining(0, 0).any()
        for transition in simulate(environment, policy):
            now[0] += 0.1 * len(transition.requests)
            batch_sizes.append(len(transition.requests))
            yield transition

    monkeypatch.setattr(timing, "simulate", slow_play)
    monkeypatch.setattr(timing, "time", type("Clock", (), {"perf_counter": lambda: now[0]}))
    arrivals = log_arrivals(
        tmp_path, [[(t, t % 3) for t in range(50) if e != 1] for e in range(12)]
    )
    job = PolicyJob(*built(spec(REUSABLE | {"horizon": 50}, arrivals=arrivals)), 1)
    assert timing.seconds_on(solver, {job: [range(1, 12)]}) == pytest.approx(50, 0.03)
    assert sum(batch_sizes) < 100


def test_durations_have_two_digits_and_a_fitting_unit():
    assert list(map(rough_duration, [0.2, 65.4, 119, 500, 7000, 10**4, 10**6])) == [
        *("1 second", "65 seconds", "120 seconds"),
        *("8 minutes", "120 minutes", "3 hours", "12 days"),
    ]


@pytest.mark.parametrize(
    ("given", "workers", "needed"),
    [
        (spec(), None, False),
        (spec(episodes=10**4), None, True),
        (spec(episodes=10**4), 1, False),
        (spec(SECRETARY | {"horizon": 10**4}, episodes=1), 2, True),
        (spec(SECRETARY | {"horizon": 10**6}, episodes=1), 1, True),
        (spec(benchmark="integer"), 1, True),
        (spec(policies=[{"kind": "python", "class": "mine.py:Mine"}]), 1, True),
    ],
)
def test_only_short_tasks_of_our_own_start_without_workers(tmp_path, given, workers, needed):
    (tmp_path / "mine.py").write_text("from rabbi_cli.policies.greedy import Greedy as Mine")
    loaded = load_spec(given)
    assert needs_workers([(loaded, make_grid(loaded))], workers) == needed


def test_workers_take_over_a_small_run_that_lasts_and_change_no_result(tmp_path, monkeypatch):
    path, submitted = write_spec(tmp_path, policies=["greedy", "balance"]), []
    real = ProcessExecutor.submit
    monkeypatch.setattr(
        ProcessExecutor, "submit", lambda self, task: (submitted.append(task), real(self, task))
    )
    for out, seconds in (("alone", float("inf")), ("helped", 0)):
        monkeypatch.setattr(gradual, "_INLINE_SECONDS", seconds)
        rabbi("run", path, "--out", out, "--workers", 2, "--set", "solver=highs")
        assert bool(submitted) == (out == "helped")
    assert tables(tmp_path / "alone/test") == tables(tmp_path / "helped/test")


def test_the_smoke_run_loads_nothing_large_that_it_can_do_without():
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
        "from rabbi_cli.cli import main; main()"
    )
    command = [sys.executable, "-c", code, "run", ROOT / "configs/smoke.yaml"]
    loaded = set(subprocess.check_output(command, text=True).split())
    unwanted = {"jinja2", "numba", "scipy.stats", "numpy.f2py.rules", "matplotlib"}
    assert "pulp" in loaded and not unwanted & loaded


@pytest.mark.parametrize(("in_worker", "notices"), [(False, [1, 0]), (True, [1])])
def test_the_first_run_says_once_that_it_is_compiling(tmp_path, in_worker, notices):
    benchmark = "integer" if in_worker else "lp"
    path = write_spec(tmp_path, policies="dp", solver="highs", benchmark=benchmark)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    runs = (rabbi_process("run", path, "--fresh", "--workers", 1, env=environment) for _ in notices)
    assert [len(re.findall("Compiling", done.stderr)) for done in runs] == notices
