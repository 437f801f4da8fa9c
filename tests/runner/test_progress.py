"""What a run shows while it lasts: its bar, its tables so far, and the notice that CBC is slow."""

import sys
from types import SimpleNamespace

import pytest

from rabbi_cli import load_results, run
from rabbi_cli.cli import progress as cli_progress
from rabbi_cli.runner import progress, tasks
from rabbi_cli.runner.batch_sizes import Stopwatch, TooSlowError
from rabbi_cli.runner.scheduler import Scheduler
from rabbi_cli.support.formatting import rough_duration
from tests.helpers import ONLINE_LP, spec

NOTICE = [
    "At its present pace, the rest of this run will take about 10 minutes on CBC.",
    "`solver: auto` may be much faster.",
]


@pytest.fixture
def notices_of(caplog, monkeypatch):
    """Runs a spec with an estimate after every task, and returns its notices."""
    monkeypatch.setattr(progress, "_ESTIMATE_SECONDS", 0)

    def notices_of(given):
        run(given)
        return [message for message in caplog.messages if "Compiling" not in message]

    return notices_of


def take_first_batches_to_last(monkeypatch, seconds):
    def abandon(stopwatch, steps, step_count):
        raise TooSlowError(seconds)

    monkeypatch.setattr(Stopwatch, "watch", abandon)


def test_a_slow_policy_on_cbc_gets_one_notice_from_its_first_batch(monkeypatch, notices_of):
    take_first_batches_to_last(monkeypatch, 600)
    assert notices_of(spec(solver="cbc")) == NOTICE


@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        (spec(solver="cbc"), 100),
        (spec(solver="highs"), 600),
        (spec(policies="greedy", solver="cbc"), 600),
        (spec(ONLINE_LP, solver="cbc", episodes=1), 600),
    ],
    ids=["short", "another solver", "no LP", "an LP that CBC doesn't get"],
)
def test_other_runs_get_no_notice(monkeypatch, notices_of, given, seconds):
    take_first_batches_to_last(monkeypatch, seconds)
    assert notices_of(given) == []


@pytest.mark.parametrize(("benchmark", "expected"), [("lp", NOTICE), ("integer", [])])
def test_a_slow_hindsight_gets_the_notice_if_it_is_an_lp(
    monkeypatch, notices_of, benchmark, expected
):
    def seconds_left(scheduler, jobs, guess=False):
        return sum(600 for job in jobs if job.kind == "HindsightJob")

    monkeypatch.setattr(Scheduler, "seconds_left", seconds_left)
    given = spec(policies="greedy", episodes=3, solver="cbc", benchmark=benchmark)
    assert notices_of(given) == expected


@pytest.mark.parametrize(("is_measuring", "expected"), [(False, NOTICE), (True, [])])
def test_the_time_left_is_shared_among_the_slots_once_it_is_known(caplog, is_measuring, expected):
    scheduler = SimpleNamespace(
        jobs=[SimpleNamespace(solves_lps_on_cbc=True)],
        slots=4,
        seconds_done=0,
        is_measuring=is_measuring,
        seconds_left=lambda jobs: 2400,
    )
    watching = progress.Progress(scheduler, callback=None)
    watching.start_round(deferred_share=0, open_cases={})
    watching.update()
    assert caplog.messages == expected


def test_the_bar_keeps_its_time_left_when_the_total_changes(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(cli_progress, "time", clock)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with cli_progress.progress_bar("test") as update:
        update(1, 2, [])
        clock.monotonic = lambda: 10
        update(2, 8, ["[a] case"])
    shown = capsys.readouterr().err
    assert "about 30 s left" in shown
    assert "[a] case" in shown


def test_the_other_cells_are_written_before_a_tuned_policy_runs(monkeypatch):
    written = []
    execute = tasks.execute

    def read_tables(task):
        if task.job.kind == "dual_descent" and task.episodes.start == 0:
            written.extend(load_results("out/test").regret.policy)
        return execute(task)

    monkeypatch.setattr(tasks, "execute", read_tables)
    run(spec(policies=["greedy", {"kind": "dual_descent", "tune": {"step": [0.1, 1]}}]), out="out")
    assert written == ["greedy"]


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0.2, "1 second"),
        (65.4, "65 seconds"),
        (119, "120 seconds"),
        (500, "8 minutes"),
        (7000, "120 minutes"),
        (10**4, "3 hours"),
        (10**6, "12 days"),
    ],
)
def test_a_duration_has_two_digits_and_a_fitting_unit(seconds, text):
    assert rough_duration(seconds) == text
