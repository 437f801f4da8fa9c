"""`rabbi import --episode`: the requests that it writes, and how its spec runs."""

import pytest

from rabbi_cli import load_spec, run
from tests.helpers import (
    DATA,
    ROOT,
    needs_data,
    rabbi,
)
from tests.readers.logs import (
    FLAGS,
    fields,
    imported,
    text,
)

INN = (ROOT / "configs/made_up_bookings.csv").read_text()
INN_FLAGS = (
    "--time booked --start arrival --duration nights --reward revenue --episode week --period 1d "
    "--capacity 6 --where 'isodow(arrival) + nights <= 8'"
)


def test_the_spec_runs_as_it_is_and_keeps_the_names():
    imported(text())
    results = run("out/spec.yaml")
    assert results.run["name"] == "out"
    assert {"greedy", "lookahead"} <= set(results.regret.policy)
    assert results.episodes.query("policy == 'greedy'").reward.tolist() == [0, 3]
    assert "007 | for 1" in results.files["spec.yaml"]


@pytest.fixture
def two_pools():
    """Import a stay in a suite, and one in a twin room that was booked two years ahead."""
    content = "made,from,nights,room\n2016-03-01,2016-03-19,2,suite\n2014-01-01,2016-03-21,1,twin\n"
    flags = "--time made --start from --duration nights --resource room --episode week --period 1d"
    imported(content, f"{flags} --capacity 5 --capacity suite=1")
    (variant,) = load_spec("out/spec.yaml").variants
    return variant


def test_requests_arrive_over_a_year_and_earlier_ones_in_period_0(two_pools):
    assert fields("episode", "period") == [("2016-03-14", "351"), ("2016-03-21", "0")]
    assert two_pools.source.lag == 52


def test_each_night_of_each_pool_is_a_resource_with_the_pools_capacity(two_pools):
    problem = two_pools.settings[1].problem
    assert problem.capacity.tolist() == [1] * 7 + [5] * 7
    (weekend_in_suite,) = problem.options[0]
    assert weekend_in_suite.uses[:7].tolist() == [0, 0, 0, 0, 0, 1, 1]


def results_by_episode(extra_rows):
    """Run the first weeks of the inn's log, with some rows added."""
    lines = INN.splitlines()[:330]
    imported("\n".join([*lines[:2], *extra_rows, *lines[2:]]), f"{INN_FLAGS} --lag 4")
    return run("out/spec.yaml").episodes.set_index("episode").sort_index(kind="stable")


def test_changing_a_later_episode_changes_no_earlier_row():
    before = results_by_episode([])
    after = results_by_episode(["2025-02-20,2025-03-04,5,99999", "2025-03-03,2025-03-03,1,0.5"])
    earlier_rows = before[:"2025-03-02"].to_numpy().tolist()
    assert len(earlier_rows) == 20
    assert after[:"2025-03-02"].to_numpy().tolist() == earlier_rows
    assert not after.equals(before)


@needs_data
def test_the_real_chargers_lose_only_the_rows_without_energy():
    flags = "--time created --end ended --reward kwhTotal --episode day --period 15min --capacity 8"
    summary = rabbi("import", DATA / "ev_charging.csv", "--out", "ev", *flags.split()).stdout
    assert "3,395 rows read: 3,340 requests kept" in summary
    assert "from 2014-11-18" in summary


def test_djsw_is_skipped_on_bookings_unless_it_has_a_history():
    imported(INN, f"{INN_FLAGS} --lag 4")
    results = run(load_spec("out/spec.yaml", ["policies=[djsw, {kind: djsw, history: true}]"]))
    (skip,) = results.run["skips"]
    assert skip["policy"] == "djsw"
    assert "in the last stage" in skip["reason"]
    assert results.regret.ratio.item() > 0.5


def test_djsw_is_not_skipped_on_a_log_that_is_only_busier_in_the_afternoon():
    rows = ["t"]
    for day in ("2024-05-06", "2024-05-07"):
        rows += [f"{day} {hour}:30" for hour in range(9, 23)]
    imported("\n".join(rows), "--time t --episode day --period 1h --capacity 9 --lag 1")
    assert run(load_spec("out/spec.yaml", ["policies=djsw"])).regret.reward[0] > 0


def test_what_import_writes_runs_without_a_policy_that_is_too_large(monkeypatch):
    imported(INN, f"{INN_FLAGS} --lag 28")
    monkeypatch.setattr("rabbi_cli.policies.decomposition.policy._MAX_TABLE", 100)
    results = run("out/spec.yaml")
    assert [skip["policy"] for skip in results.run["skips"]] == ["decomposition"]
    assert len(results.regret) == 4


def test_a_log_no_longer_than_its_lag_runs_the_policies_that_need_no_trace():
    assert "--lag" in imported(text(), FLAGS.replace("--lag 1", "")).stderr
    results = run("out/spec.yaml")
    assert results.episodes.policy.tolist() == ["greedy"] * 3
    assert all("no episode has a trace" in skip["reason"] for skip in results.run["skips"])


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [
        ("import.capacity=[110]", "problem.resources={stock: 1}"),
        ("sweep.import.capacity=[[1], [2]]", "problem.resources"),
        ("import.lag=2", "arrivals.lag"),
        ("import.reward_step=2", "`rabbi import` again"),
    ],
)
def test_a_setting_that_would_change_nothing_names_the_key_to_set(setting, remedy):
    imported(text())
    assert remedy in rabbi("run", "out/spec.yaml", "--set", setting, status=2).stderr


def test_live_use_refuses_such_a_setting_except_to_open_a_journal_that_has_it(monkeypatch):
    imported(text(), FLAGS.replace("--end to", ""))
    command = ["decide", "out/spec.yaml", "--policy", "greedy", "--journal", "journal"]
    command += ["--set", "import.capacity=[110]"]
    assert "problem.resources" in rabbi(*command, status=2).stderr
    with monkeypatch.context() as first_release:
        first_release.setattr("rabbi_cli.experiment.import_flags._NEVER_READ", ())
        rabbi(*command)
    assert rabbi(*command).stderr.startswith("warning: --set import.capacity")
