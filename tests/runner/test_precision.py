"""`precision`: the stopping rule, its coverage, and runs that use it."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from benchmarks.precision import (
    REGRETS,
    episodes_needed,
    measure_rule,
    measure_spec,
    stopped_sample,
)
from rabbi_cli import InputError, RunError, load_results, load_spec, replay, run
from rabbi_cli.results import store
from rabbi_cli.results.precision_notes import MAX_NAMED_CASES, precision_notes
from rabbi_cli.runner import batch_sizes, tasks
from rabbi_cli.runner.executors.inline import InlineExecutor
from rabbi_cli.runner.grid import make_grid
from rabbi_cli.runner.precision import StoppingParams, StoppingRule, without_rounding_errors
from rabbi_cli.runner.run import run_grid
from rabbi_cli.runner.scheduler import Scheduler
from rabbi_cli.runner.workload import Workload
from rabbi_cli.support.errors import Failure
from tests import helpers
from tests.helpers import busy_episodes, log_arrivals, rabbi, tables, write_spec

SHORT = {"kind": "secretary", "horizon": 8, "capacity": 3, "rewards": [10.3, 6.1, 2.7]}
PROBING = helpers.PROBING | {"horizon": 8, "capacity": 3, "probes": 2}
RULE = StoppingRule(precision=0.1, confidence=0.9, max_episodes=10_000)
TUNED = {"kind": "dual_descent", "tune": {"step": [0.1, 1]}}


def spec(problem=SHORT, policies=("rabbi", "greedy"), **keys):
    """A spec with a precision, and without `episodes`."""
    return helpers.spec(problem, list(policies), **({"precision": 0.15, "episodes": None} | keys))


def write(**keys):
    """Write `spec` to a file, and return its path."""
    return write_spec(Path(), **spec(**keys))


@pytest.fixture
def simulated(monkeypatch):
    """How often each kind of job has run each episode."""
    counts = Counter()
    execute = tasks.execute

    def record(task):
        counts.update((task.job.kind, episode) for episode in task.episodes)
        return execute(task)

    monkeypatch.setattr(tasks, "execute", record)
    return counts


@pytest.fixture
def only_sums(monkeypatch):
    """Every task stores its totals as sums, as those of a large job do."""
    monkeypatch.setattr(store, "_MAX_BY_EPISODE", 0)


# Coverage. With 500 studies its standard error is 1.3 points, and with 120 it is 2.7.


@pytest.mark.parametrize(
    ("name", "precision"), [("normal", 0.1), ("lognormal", 0.1), ("1 in 100", 0.3)]
)
def test_the_intervals_cover_the_truth_about_nine_times_in_ten(name, precision):
    measured = measure_rule(REGRETS[name], precision, studies=500)
    assert 0.85 < measured.coverage < 0.94
    assert np.median(measured.episodes) < 1.3 * episodes_needed(REGRETS[name], precision)


def test_a_rule_that_believes_a_few_episodes_would_not():
    hasty = StoppingParams(first_look=30, constant_episodes=30)
    assert measure_rule(REGRETS["1 in 100"], 0.3, studies=100, params=hasty).coverage < 0.5


def test_the_intervals_of_a_run_cover_a_regret_that_is_known_by_enumeration():
    measured = measure_spec(precision=0.15, seeds=120)
    assert 0.82 < measured.coverage < 0.98
    assert len(set(measured.episodes)) > 3


# The rule.


@pytest.mark.parametrize("value", [0, 0.1])
def test_a_regret_that_never_varies_is_believed_after_500_episodes(value):
    assert len(stopped_sample(np.full(10_000, value), RULE)) == 500


def test_rounding_errors_do_not_count_as_variation():
    """With ample stock nothing is lost, but the control variate leaves errors of about 1e-15."""
    results = run(spec(helpers.PRICING | {"horizon": 2}, ["greedy"], traces="inf", episodes=600))
    assert results.episodes.regret.nunique() > 1
    assert results.episodes.regret.abs().max() < 1e-12
    (cell,) = results.run["cells"]
    assert cell["precision"]["episodes"] == 500
    assert cell["precision"]["reached"]


def test_a_small_regret_beside_large_rewards_does_vary():
    regrets = np.array([0.0, 1.0])
    optima = np.full(2, 1e9)
    assert without_rounding_errors(regrets, optima - regrets, optima).tolist() == [0, 1]


def test_a_first_loss_in_episode_500_keeps_the_case_running():
    regrets = np.zeros(10_000)
    regrets[499] = 1
    assert len(stopped_sample(regrets, RULE)) == 10_000


@pytest.mark.parametrize("mean", [-1, 0, 1e-9])
def test_a_mean_that_cannot_be_shown_above_0_runs_to_the_limit_in_few_looks(mean):
    regrets = mean + np.tile([-1.0, 1.0], 5000)
    assert RULE.next_look(regrets[:100]) == 1000
    assert RULE.next_look(regrets[:1000]) == 10_000
    assert not RULE.width(regrets).is_precise


def test_the_rule_judges_the_interval_after_the_tables_rounding():
    (cell,) = run(spec(policies=["greedy"], precision=None, episodes=100)).regret.itertuples()
    shown = (cell.regret_high - cell.regret) / cell.regret
    counts = [
        run(spec(policies=["greedy"], precision=shown * factor)).regret.episodes[0]
        for factor in (1 + 1e-14, 1 - 1e-14)
    ]
    assert counts[0] == 100
    assert counts[1] > 100


# Runs.


@pytest.mark.parametrize("problem", [SHORT, PROBING], ids=["plain", "control variate"])
def test_each_case_stops_soon_after_its_widest_interval_is_narrow_enough(problem):
    run(spec(problem, traces=[1, "inf"], confidence=0.99, precision=0.15), out="out")
    regret = load_results("out/test").regret
    shares = (regret.regret_high - regret.regret) / regret.regret
    assert shares.max() <= 0.15
    assert shares.groupby(regret.traces).max().min() > 0.15 / np.sqrt(1.4)
    assert (regret.groupby("traces").episodes.nunique() == 1).all()


def test_a_case_has_the_rows_of_a_run_with_its_number_of_episodes(only_sums):
    keys = {"policies": ["rabbi", "greedy", TUNED]}
    results = run(spec(traces=[1, "inf"], **keys))
    episodes_by_traces = results.regret.groupby("traces").episodes.first()
    assert episodes_by_traces.nunique() == 2
    for traces, episodes in episodes_by_traces.items():
        fixed = run(spec(traces=traces, precision=None, episodes=episodes, **keys))
        for name, table in results.tables.items():
            own_rows = table[table.traces == traces]
            assert own_rows.to_numpy().tolist() == fixed.tables[name].to_numpy().tolist()


@pytest.mark.parametrize(
    "earlier",
    [
        {"precision": 0.3},
        {"precision": 0.1},
        {"precision": None, "episodes": 900},
        {"episodes": 130},
    ],
    ids=["looser", "tighter", "more episodes", "fewer episodes"],
)
def test_the_tables_do_not_depend_on_what_the_folder_holds(earlier, only_sums):
    given = spec(traces=[1, "inf"])
    run(given, out="alone")
    run(given | earlier, out="after")
    run(given, out="after")
    assert tables(Path("after/test")) == tables(Path("alone/test"))


def test_the_tables_do_not_depend_on_the_batches_or_the_folder_of_the_spec(monkeypatch, only_sums):
    run(spec(traces=[1, "inf"]), out="large")
    monkeypatch.setattr(batch_sizes, "_MAX_EPISODES", 77)
    run("large/test/spec.yaml", out="small")
    assert tables(Path("small/test")) == tables(Path("large/test"))


def test_a_tighter_precision_simulates_no_episode_again(simulated, only_sums):
    loose = run(spec(precision=0.15), out="out").regret.episodes[0]
    tight = run(spec(precision=0.08), out="out").regret.episodes[0]
    assert tight > loose
    assert max(simulated.values()) == 1
    assert max(episode for _, episode in simulated) == tight - 1


def test_an_interrupted_run_shows_only_the_cases_that_have_stopped(monkeypatch, only_sums):
    given = spec(sweep={"precision": [0.5, 0.1]})
    run(given, out="whole")
    execute = tasks.execute

    def interrupt_later_looks(task):
        if task.job.kind == "HindsightJob" and task.episodes.stop > 100:
            raise KeyboardInterrupt
        return execute(task)

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "execute", interrupt_later_looks)
        with pytest.raises(KeyboardInterrupt):
            run(given, out="resumed")
    partial = load_results("resumed/test")
    assert not partial.run["complete"]
    assert set(partial.regret.precision) == {0.5}
    assert precision_notes(partial.run) == []

    run(given, out="resumed")
    assert tables(Path("resumed/test")) == tables(Path("whole/test"))


def test_tuning_has_its_usual_episodes(simulated):
    run(spec(policies=[TUNED]))
    assert {episode for _, episode in simulated if episode < 0} == set(range(-50, 0))


def test_a_skipped_policy_does_not_hold_a_case_up():
    with_skipped = run(spec(traces=0))
    assert len(with_skipped.run["skips"]) == 1
    assert with_skipped.regret.equals(run(spec(traces=0, policies=["greedy"])).regret)


def test_a_late_episode_can_be_replayed():
    last = run(spec(policies=["rabbi"])).episodes.iloc[-1]
    assert last.episode > 100
    rows = replay(spec(), "rabbi", last.episode)
    assert rows.reward.sum() == pytest.approx(last.reward)


# What the user is told.


def test_a_late_failure_of_a_shared_job_names_a_case_that_runs_the_episode(monkeypatch):
    execute = tasks.execute

    def fail_late(task):
        if task.job.kind == "greedy" and task.episodes.start >= 100:
            return Failure("broken", episode=task.episodes.start)
        return execute(task)

    monkeypatch.setattr(tasks, "execute", fail_late)
    with pytest.raises(RunError, match=r"precision=0.05, k=1, K=1, episode 100 failed"):
        run(spec(policies=["greedy"], sweep={"precision": [0.05, None]}))


def test_progress_names_the_policy_that_holds_a_case_up_and_expects_its_further_episodes():
    first_look = run(spec(precision=None, episodes=100)).regret.set_index("policy").loc["rabbi"]
    share = (first_look.regret_high - first_look.regret) / first_look.regret
    calls = []
    loaded = load_spec(spec(precision=0.02, episodes=1500))
    run_grid(loaded, make_grid(loaded), None, InlineExecutor(), False, lambda *a: calls.append(a))

    done, total, lines = next(call for call in calls if "after 100 episodes" in call[2][-1])
    assert f"test, k=1, K=1: rabbi is at ±{100 * share:.3g}% after 100" in lines[-1]
    assert lines[-1].endswith("but stops at 1,500")
    assert total > done


def test_the_work_left_is_in_proportion_if_a_round_has_only_hindsight_optima():
    """A resumed run often starts so, since the optima are computed last."""
    loaded = load_spec(spec(precision=0.01, episodes=3000))
    workload = Workload(make_grid(loaded).cells, store.Store(None))
    first_look = workload.missing()
    for task, result in Scheduler(first_look, InlineExecutor()).results():
        workload.record(loaded, task, result)
    second_look = workload.missing()
    assert workload.deferred_share(second_look) == pytest.approx(2000 / 900)

    optima = {job: spans for job, spans in second_look.items() if job.kind == "HindsightJob"}
    assert workload.deferred_share(optima) == pytest.approx(3 * 2000 / 900)


def test_the_messages_stay_short_with_many_cases():
    path = write(policies=["greedy"], precision=0.01, episodes=110, sweep={"seed": [*range(20)]})
    messages = rabbi("run", path, "--workers", 1).stderr
    assert "test: 20 cases yet to reach the precision" in messages
    assert "`episodes` stopped 20 of the 20 cases short of the precision of ±1%" in messages
    assert messages.count("greedy is at") == 2 * MAX_NAMED_CASES


def test_a_case_that_episodes_stops_is_named_with_about_what_it_needs(caplog, no_figures):
    results = run(spec(precision=0.1, episodes=150), out="out")
    records = {cell["policy"]: cell["precision"] for cell in results.run["cells"]}
    record = records["rabbi"]
    assert not record["reached"]
    enough = run(spec(precision=0.1)).regret.episodes[0]
    assert record["episodes_needed"] == pytest.approx(enough, rel=0.4)

    sentence = (
        f"after 150 episodes, rabbi is at ±{100 * record['share']:.3g}%, and needs about "
        f"{record['episodes_needed']:,}."
    )
    assert caplog.text.count(sentence) == 1
    rabbi("report", "out/test")
    assert sentence in Path("out/test/report.html").read_text(encoding="utf-8")


def test_the_page_judges_only_the_policies_that_it_shows(no_figures):
    results = run(spec(precision=0.1, episodes=150), out="out")
    assert [cell["precision"]["reached"] for cell in results.run["cells"]] == [False, True]
    rabbi("report", "out/test", "--policy", "greedy")
    page = Path("out/test/report.html").read_text(encoding="utf-8")
    assert "Every policy reached the precision of ±10%, with 150 episodes." in page


@pytest.mark.parametrize(
    ("keys", "text"),
    [({"episodes": 1}, "has no interval"), ({"episodes": 9, "precision": 1e-300}, "is at ±")],
)
def test_a_need_that_cannot_be_estimated_is_left_out(keys, text, caplog):
    results = run(spec(**keys))
    assert text in caplog.text
    assert "needs about" not in caplog.text
    assert "Infinity" not in json.dumps(results.run)


def test_a_regret_that_never_varied_gets_a_word():
    printed = rabbi("run", write(problem=SHORT | {"capacity": 8}, policies=["greedy"])).stderr
    assert "Every policy reached the precision of ±15%, with 500 episodes." in printed
    assert "In 1 cell the regret never varied" in printed


def test_check_gives_the_range_of_episodes():
    plan = rabbi("check", write()).stdout
    assert "2 cells, 200 to 20,000 episodes in total" in plan
    assert "up to 10,000 episodes for a precision of ±15%" in plan


@pytest.mark.parametrize("value", [0, -0.1, 1, 5, "5%", "tight", True, [0.1]])
def test_a_bad_precision_is_an_error_at_its_line(value):
    with pytest.raises(InputError, match=r"test.yaml:\d+.*precision: expected a number above 0"):
        load_spec(write(precision=value))


def test_a_log_has_no_more_episodes_to_draw(tmp_path):
    arrivals = log_arrivals(tmp_path, busy_episodes(4))
    with pytest.raises(InputError, match=r"test.yaml:\d+.*precision: .* only for arrival models"):
        load_spec(write(problem=helpers.SECRETARY, arrivals=arrivals))
