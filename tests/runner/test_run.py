"""Same spec, same numbers; resuming; tuning; skips."""

import errno
import io
import os
import shutil

import pandas as pd
import pytest

from rabbi_cli import InputError, load_results, replay, run
from rabbi_cli.results.ownership import open_store
from rabbi_cli.runner import batch_sizes, hashing, tasks
from tests import helpers
from tests.helpers import (
    PACKING,
    busy_episodes,
    log_arrivals,
    rabbi,
    spec,
    tables,
    write_spec,
)

POLICIES = ["rabbi", "randomized", {"kind": "djsw", "tune": {"epsilon": [0.5, 0.125]}}]
SHORT_ASSIGNMENT = helpers.ASSIGNMENT | {"horizon": 8, "capacity": [2, 1.5]}
SHORT_PACKING = PACKING | {"horizon": 8, "capacity": [2, 3]}
INSTANCES = {"a": {"problem": SHORT_ASSIGNMENT}, "b": {"problem": SHORT_PACKING}}
GRID = spec(policies=POLICIES, scaling=[1, 2], traces=[1, "inf"], instances=INSTANCES)


@pytest.fixture
def executed(monkeypatch):
    """The tasks that have run in this process."""
    done = []
    execute = tasks.execute

    def record(task):
        done.append(task)
        return execute(task)

    monkeypatch.setattr(tasks, "execute", record)
    return done


def episodes_of(done):
    return sorted(episode for task in done for episode in task.episodes)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """The results of the grid, which tests may copy but not change."""
    return run(GRID, out=tmp_path_factory.mktemp("first"))


def test_the_order_of_the_spec_and_workers_change_no_byte(first_run):
    turned = {key: GRID[key][::-1] for key in ("policies", "scaling", "traces")}
    turned["instances"] = dict(reversed(INSTANCES.items()))
    results = run(GRID | turned, out="out", workers=2)
    assert tables(results.folder) == tables(first_run.folder)


def test_smaller_batches_change_no_byte(first_run, monkeypatch):
    monkeypatch.setattr(batch_sizes, "_MAX_EPISODES", 4)
    assert tables(run(GRID, out="out").folder) == tables(first_run.folder)


def episode_rows(results):
    return set(results.files["episodes.csv"].splitlines())


def test_a_larger_grid_keeps_the_rows_of_a_smaller_one_and_another_seed_does_not(first_run):
    small = GRID | {"policies": "randomized", "scaling": 2, "traces": 1, "episodes": 3}
    assert episode_rows(run(small)) < episode_rows(first_run)
    assert not episode_rows(run(small | {"seed": 1})) < episode_rows(first_run)


def test_all_policies_and_all_k_face_the_same_requests(first_run):
    by_episode = first_run.episodes.groupby(["instance", "scale", "episode"])
    assert (by_episode[["requests", "hindsight"]].nunique() == 1).all(axis=None)


@pytest.fixture
def tasks_after_change(first_run, executed):
    """Runs the grid again with some keys changed, checks its results, and returns its tasks."""
    shutil.copytree(first_run.folder, "out/test")

    def tasks_after_change(changes, fresh=False):
        executed.clear()
        resumed = run(GRID | changes, out="out", fresh=fresh)
        done = list(executed)
        afresh = run(GRID | changes) if changes else first_run
        assert resumed.files["episodes.csv"] == afresh.files["episodes.csv"]
        return done

    return tasks_after_change


def test_new_labels_and_a_new_order_need_no_work(tasks_after_change):
    relabelled = [{"kind": "rabbi", "label": "R"}, *POLICIES[1:]]
    changes = {"policies": relabelled[::-1], "scaling": [2, 1], "description": "x"}
    assert not tasks_after_change(changes)


def test_only_a_new_policy_is_run(tasks_after_change):
    done = tasks_after_change({"policies": [*POLICIES, "greedy"]})
    assert {task.job.kind for task in done} == {"greedy"}


def test_only_a_changed_instance_is_run_again(tasks_after_change):
    changed = INSTANCES | {"b": {"problem": SHORT_PACKING | {"rewards": [5, 5, 9.5]}}}
    done = tasks_after_change({"instances": changed})
    assert {task.job.setting.problem.max_reward for task in done} == {9.5}


@pytest.mark.parametrize("changes", [{"seed": 1}, {"solver": "highs"}])
def test_another_seed_or_solver_is_run_again(tasks_after_change, changes):
    assert tasks_after_change(changes)


def test_only_further_episodes_are_run(tasks_after_change):
    assert set(episodes_of(tasks_after_change({"episodes": 8}))) == {6, 7}
    assert not tasks_after_change({"episodes": 3})


def test_a_fresh_run_and_another_release_compute_everything(
    tasks_after_change, executed, monkeypatch
):
    executed.clear()
    run(GRID)
    everything = episodes_of(executed)
    assert episodes_of(tasks_after_change({}, fresh=True)) == everything
    monkeypatch.setattr(hashing, "program_hash", lambda: b"another release")
    assert episodes_of(tasks_after_change({})) == everything


def test_the_programs_hash_follows_its_code(tmp_path, monkeypatch):
    (tmp_path / "policies").mkdir()
    monkeypatch.setattr(hashing, "_PACKAGE", tmp_path)
    hashes = set()
    for text in ("a = 1", "a = 2"):
        (tmp_path / "policies/rabbi.py").write_text(text)
        hashes.add(hashing.program_hash.__wrapped__())
    assert len(hashes) == 2


def test_a_changed_data_file_or_a_damaged_task_is_never_taken_for_a_result(tmp_path):
    for type, reward in ((0, 10), (1, 6)):
        given = spec(arrivals=log_arrivals(tmp_path, [[(0, type)]] * 2))
        assert run(given, out="out").episodes.reward.tolist() == [reward]
    for path in (tmp_path / "out/test/.rabbi/tasks").iterdir():
        path.write_bytes(path.read_bytes()[:-40])
    assert run(given, out="out").episodes.reward.tolist() == [6]


def test_tuning_takes_the_best_value_and_never_sees_a_reported_episode(executed):
    given = spec(policies={"kind": "djsw", "tune": {"epsilon": [1 / 2, 1 / 16]}}, scaling=4)
    tuned = run(given)
    tried = [
        task for task in executed if task.job.kind == "djsw" and task.job.policy.epsilon == 1 / 2
    ]
    assert tuned.regret.tuned[0] == "epsilon=0.0625"
    assert episodes_of(tried) == list(range(-50, 0))
    fixed = run(given | {"policies": {"kind": "djsw", "epsilon": 1 / 16}})
    assert tuned.episodes.reward.equals(fixed.episodes.reward)


TUNED = {"kind": "dual_descent", "tune": {"step": [0.1, 1]}}


@pytest.fixture
def log(tmp_path):
    return log_arrivals(tmp_path, busy_episodes(9), lag=2)


def test_a_logs_warm_up_leaves_the_traces_that_any_cell_needs(log):
    results = run(spec(arrivals=log, traces=[1, 3, "inf"], episodes=2))
    assert results.episodes.episode.unique().tolist() == ["e6", "e7"]


@pytest.mark.parametrize(
    ("keys", "policy", "cause"),
    [
        ({}, TUNED, "set a longer `warmup`"),
        ({"warmup": 1}, "rabbi", "too short"),
        ({"warmup": 9}, "rabbi", "none of the log's 9"),
    ],
)
def test_a_warm_up_that_is_too_short_or_too_long_is_refused(log, keys, policy, cause):
    with pytest.raises(InputError, match=cause):
        run(spec(policies=policy, arrivals=log | keys))


def test_a_policy_is_tuned_on_the_warm_up_episodes_that_have_traces(log, executed):
    run(spec(policies=TUNED, arrivals=log | {"warmup": 5}))
    computed = episodes_of(task for task in executed if task.job.kind == "dual_descent")
    assert computed == [2, 2, 3, 3, 4, 4, 5, 6, 7, 8]


def test_a_policy_is_skipped_where_it_is_not_supported(tmp_path):
    instances = INSTANCES | {"a": {"problem": helpers.REUSABLE}}
    path = write_spec(tmp_path, policies=["dp", "rabbi"], instances=instances, baseline="dp")
    reason = "it needs a problem without durations"
    assert f"Skipped dp on a, k=1, K=1: {reason}" in rabbi("check", path).stdout
    assert reason in rabbi("run", path, "--workers", 1).stderr
    results = load_results("results/test")
    assert results.run["complete"]
    assert results.run["skips"][0]["reason"] == reason
    assert results.regret.gain.isna().tolist() == [True, False, False]


def test_everything_is_checked_before_anything_runs_and_earlier_results_stay(tmp_path):
    path = write_spec(tmp_path)
    run(path, out="results")
    before = tables(tmp_path / "results/test")
    rabbi("run", path, "--fresh", "--set", "sweep.problem.capacity=[3, -1]", status=2)
    rabbi("run", path, "missing.yaml", "--set", "seed=5", status=2)
    assert "both named 'test'" in rabbi("run", path, path, status=2).stderr
    assert "workers" in rabbi("run", path, "--workers", 0, status=2).stderr
    assert tables(tmp_path / "results/test") == before


def test_a_full_disk_leaves_the_earlier_tables_whole(tmp_path, monkeypatch):
    run(spec(seed=1), out="out")
    run(spec(), out="out")
    before = tables(tmp_path / "out/test")
    calls = []

    def full_after_one_file(descriptor):
        if len(calls) > 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        calls.append(descriptor)

    monkeypatch.setattr(os, "fsync", full_after_one_file)
    result = rabbi("run", write_spec(tmp_path, seed=1), "--out", "out", "--workers", 1, status=1)
    assert "regret.csv: No space left" in result.stderr
    assert tables(tmp_path / "out/test") == before
    assert not list(tmp_path.rglob("*.draft"))


def test_a_second_run_into_a_folder_is_refused(tmp_path):
    with (
        open_store(tmp_path / "out/test", fresh=False),
        pytest.raises(InputError, match="another run"),
    ):
        run(spec(), out="out")


def test_a_fresh_run_keeps_a_users_file_in_its_folder(tmp_path):
    run(spec(), out="out")
    notes = tmp_path / "out/test/notes.txt"
    notes.write_text("mine")
    run(spec(), out="out", fresh=True)
    assert notes.read_text() == "mine"


def test_a_run_does_not_overwrite_a_users_spec(tmp_path):
    (tmp_path / "test").mkdir()
    (tmp_path / "test/spec.yaml").write_text("mine")
    with pytest.raises(InputError, match="would overwrite"):
        run(spec(), out=".")


@pytest.mark.parametrize(
    ("problem", "policies"),
    [
        (PACKING, [*POLICIES, "greedy"]),
        (helpers.REUSABLE, ["rabbi", "greedy"]),
        (helpers.PROBING, ["rabbi", "greedy"]),
    ],
)
def test_a_replay_has_the_reward_of_the_table(tmp_path, problem, policies):
    path = write_spec(tmp_path, problem, policies, scaling=[1, 2], traces=[1, 3])
    for row in run(path).episodes.query("episode == 4 and scale == 2 and traces == 1").itertuples():
        flags = ["--policy", row.policy, "--episode", 4, "--scale", 2, "--traces", 1]
        printed = pd.read_csv(
            io.StringIO(rabbi("replay", path, *flags).stdout), dtype={"type": str}
        )
        assert list(printed)[:5] == ["period", "type", "option", "reward", "stock:0"]
        assert ("score:reject" in printed) == (row.policy != "greedy")
        assert len(printed) == row.requests
        assert sum(printed.reward) == row.reward
        pd.testing.assert_frame_equal(replay(path, row.policy, 4, scale=2, traces=1), printed)


def test_a_replay_of_an_episode_that_is_not_reported_is_refused(tmp_path):
    assert "from 0 to 5" in rabbi("replay", write_spec(tmp_path), "--episode", 6, status=2).stderr


def test_a_policy_that_serves_nothing_gets_a_warning(caplog):
    late = {"kind": "table", "probabilities": [[0, 0, 0], [0.3, 0.3, 0.3]]}
    assert run(spec(policies=["djsw", "greedy"], arrivals=late)).regret.reward[0] == 0
    assert caplog.messages == ["warning: no request was served by djsw on test, k=1, K=1."]
