"""Same spec, same numbers; resuming; tuning; skips."""

import errno
import io
import os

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
INSTANCES = {"a": {"problem": helpers.ASSIGNMENT}, "b": {"problem": PACKING}}
GRID = spec(policies=POLICIES, scaling=[1, 2], traces=[1, "inf"], instances=INSTANCES)


@pytest.fixture
def executed(monkeypatch):
    """The tasks that have run in this process."""
    done, execute = [], tasks.execute
    monkeypatch.setattr(tasks, "execute", lambda task: done.append(task) or execute(task))
    return done


def episodes_of(done):
    return sorted(episode for task in done for episode in task.episodes)


def test_order_workers_and_batches_change_no_byte(tmp_path, monkeypatch):
    run(GRID, out="first")
    turned = {key: GRID[key][::-1] for key in ("policies", "scaling", "traces")}
    run(GRID | turned | {"instances": dict(reversed(INSTANCES.items()))}, out="turned", workers=2)
    monkeypatch.setattr(batch_sizes, "_MAX_EPISODES", 4)
    run(GRID, out="cut")
    assert (
        tables(tmp_path / "first/test")
        == tables(tmp_path / "turned/test")
        == tables(tmp_path / "cut/test")
    )


def test_a_larger_grid_keeps_the_rows_of_a_smaller_one_and_another_seed_does_not():
    small = GRID | {"policies": "randomized", "scaling": 2, "traces": 1, "episodes": 3}
    rows = set(run(GRID).files["episodes.csv"].splitlines())
    assert set(run(small).files["episodes.csv"].splitlines()) < rows
    assert not set(run(small | {"seed": 1}).files["episodes.csv"].splitlines()) < rows


def test_all_policies_and_all_k_face_the_same_requests():
    by_episode = run(GRID).episodes.groupby(["instance", "scale", "episode"])
    assert (by_episode[["requests", "hindsight"]].nunique() == 1).all(axis=None)


def test_only_what_changed_is_worked_out_again(executed, monkeypatch):
    afresh = {}

    def rerun(given, **options):
        executed.clear()
        results = run(given, out="out", **options)
        done = list(executed)
        if repr(given) not in afresh:
            afresh[repr(given)] = run(given).files["episodes.csv"]
        assert results.files["episodes.csv"] == afresh[repr(given)]
        return done

    everything = episodes_of(rerun(GRID))
    relabelled = [{"kind": "rabbi", "label": "R"}, *POLICIES[1:]]
    assert not rerun(GRID | {"policies": relabelled[::-1], "scaling": [2, 1], "description": "x"})
    assert {task.job.kind for task in rerun(GRID | {"policies": [*POLICIES, "greedy"]})} == {
        "greedy"
    }
    changed = INSTANCES | {"b": {"problem": PACKING | {"rewards": [5, 5, 9.5]}}}
    assert {
        task.job.setting.problem.max_reward for task in rerun(GRID | {"instances": changed})
    } == {9.5}
    for key, value in (("seed", 1), ("solver", "highs")):
        assert rerun(GRID | {key: value})
    assert set(episodes_of(rerun(GRID | {"episodes": 8}))) == {6, 7}
    assert not rerun(GRID | {"episodes": 3})
    assert episodes_of(rerun(GRID, fresh=True)) == everything
    monkeypatch.setattr(hashing, "program_hash", lambda: b"another release")
    assert episodes_of(rerun(GRID)) == everything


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


def test_a_logs_warm_up(tmp_path, executed):
    arrivals = log_arrivals(tmp_path, busy_episodes(9), lag=2)
    assert run(
        spec(arrivals=arrivals, traces=[1, 3, "inf"], episodes=2)
    ).episodes.episode.unique().tolist() == ["e6", "e7"]
    tuned = {"kind": "dual_descent", "tune": {"step": [0.1, 1]}}
    for keys, policy, cause in (
        ({}, tuned, "set a longer `warmup`"),
        ({"warmup": 1}, "rabbi", "too short"),
        ({"warmup": 9}, "rabbi", "none of the log's 9"),
    ):
        with pytest.raises(InputError, match=cause):
            run(spec(policies=policy, arrivals=arrivals | keys))
    executed.clear()
    run(spec(policies=tuned, arrivals=arrivals | {"warmup": 5}))
    computed = episodes_of(task for task in executed if task.job.kind == "dual_descent")
    assert computed == [2, 2, 3, 3, 4, 4, 5, 6, 7, 8]


def test_a_policy_is_skipped_where_it_is_not_supported(tmp_path):
    instances = INSTANCES | {"a": {"problem": helpers.REUSABLE}}
    path = write_spec(tmp_path, policies=["dp", "rabbi"], instances=instances, baseline="dp")
    reason = "it needs a problem without durations"
    assert f"Skipped dp on a, k=1, K=1: {reason}" in rabbi("check", path).stdout
    assert reason in rabbi("run", path, "--workers", 1).stderr
    results = load_results("results/test")
    assert results.run["complete"] and results.run["skips"][0]["reason"] == reason
    assert results.regret.gain.isna().tolist() == [True, False, False]


def test_everything_is_checked_before_anything_runs_and_earlier_results_stay(tmp_path):
    run(path := write_spec(tmp_path), out="results")
    before = tables(tmp_path / "results/test")
    rabbi("run", path, "--fresh", "--set", "sweep.problem.capacity=[3, -1]", status=2)
    rabbi("run", path, "missing.yaml", "--set", "seed=5", status=2)
    assert "both named 'test'" in rabbi("run", path, path, status=2).stderr
    assert "workers" in rabbi("run", path, "--workers", 0, status=2).stderr
    assert tables(tmp_path / "results/test") == before


def test_a_full_disk_leaves_the_earlier_tables_whole(tmp_path, monkeypatch):
    run(spec(seed=1), out="out")
    run(spec(), out="out")
    before, calls = tables(tmp_path / "out/test"), []

    def full_after_one_file(descriptor):
        if len(calls) > 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        calls.append(descriptor)

    monkeypatch.setattr(os, "fsync", full_after_one_file)
    result = rabbi("run", write_spec(tmp_path, seed=1), "--out", "out", "--workers", 1, status=1)
    assert "regret.csv: No space left" in result.stderr
    assert tables(tmp_path / "out/test") == before and not list(tmp_path.rglob("*.draft"))


def test_a_second_run_into_a_folder_is_refused_and_users_files_are_safe(tmp_path):
    with (
        open_store(tmp_path / "out/test", fresh=False),
        pytest.raises(InputError, match="another run"),
    ):
        run(spec(), out="out")
    (notes := tmp_path / "out/test/notes.txt").write_text("mine")
    run(spec(), out="out", fresh=True)
    assert notes.read_text() == "mine"
    (tmp_path / "test").mkdir()
    (tmp_path / "test/spec.yaml").write_text("mine")
    with pytest.raises(InputError, match="would overwrite"):
        run(spec(), out=".")


@pytest.mark.parametrize("problem", [PACKING, helpers.REUSABLE, helpers.PROBING])
def test_a_replay_has_the_reward_of_the_table(tmp_path, problem):
    policies = ["rabbi", "greedy"] + ([POLICIES[2], "randomized"] if problem is PACKING else [])
    path = write_spec(tmp_path, problem, policies, scaling=[1, 2], traces=[1, 3])
    for row in run(path).episodes.query("episode == 4 and scale == 2 and traces == 1").itertuples():
        flags = ["--policy", row.policy, "--episode", 4, "--scale", 2, "--traces", 1]
        rows = helpers.rows_of(rabbi("replay", path, *flags).stdout)
        assert list(rows[0])[:5] == ["period", "type", "option", "reward", "stock:0"]
        table = replay(path, row.policy, 4, scale=2, traces=1)
        printed = io.StringIO(rabbi("replay", path, *flags).stdout)
        pd.testing.assert_frame_equal(table, pd.read_csv(printed, dtype={"type": str}))
        assert ("score:reject" in rows[0]) == (row.policy != "greedy")
        assert (len(rows), sum(float(r["reward"]) for r in rows)) == (row.requests, row.reward)
    assert (
        "from 0 to 5" in rabbi("replay", path, "--policy", "rabbi", "--episode", 6, status=2).stderr
    )


def test_a_policy_that_serves_nothing_gets_a_warning(caplog):
    late = {"kind": "table", "probabilities": [[0, 0, 0], [0.3, 0.3, 0.3]]}
    assert run(spec(policies=["djsw", "greedy"], arrivals=late)).regret.reward[0] == 0
    assert caplog.messages == ["warning: no request was served by djsw on test, k=1, K=1."]
