"""Stored results don't depend on how the episodes were split into tasks."""

import math
from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import load_results, run
from rabbi_cli.results import store
from rabbi_cli.results.store import Store, compacted
from rabbi_cli.runner import batch_sizes
from tests import helpers
from tests.helpers import spec, tables


@pytest.fixture
def only_sums(monkeypatch):
    """Every job counts as too large to store its details by episode."""
    monkeypatch.setattr(store, "_MAX_BY_EPISODE", 0)


def store_of(values, tasks):
    finished = Store(None)
    for episodes in tasks:
        finished.put("job", episodes, compacted({"x": values[episodes]}, episodes))
    return finished


def test_a_missing_episode_is_named_once_however_many_ranges_want_it():
    finished = store_of(np.ones(9), [range(2, 5)])
    missing = finished.missing("job", [range(4), range(7), range(9)])
    assert missing == [range(2), range(5, 7), range(7, 9)]


@pytest.mark.usefixtures("only_sums")
def test_a_tasks_sums_are_of_no_use_for_a_part_of_its_episodes():
    finished = store_of(np.ones(9), [range(2, 5)])
    assert finished.missing("job", [range(5)]) == [range(2)]
    assert finished.missing("job", [range(4)]) == [range(4)]


@pytest.mark.usefixtures("only_sums")
def test_a_total_of_sums_is_the_correctly_rounded_one():
    values = np.random.default_rng(0).lognormal(0, 3, (900, 40)) - 9
    finished = store_of(values, [range(1), range(1, 200), range(200, 640), range(640, 900)])
    total = finished.total("job", range(900), "x")
    assert total.tolist() == [math.fsum(column) for column in values.T]


def test_sums_by_task_give_the_same_bytes_however_a_run_is_cut_and_resumed(monkeypatch):
    given = spec(helpers.ONLINE_LP, "greedy", episodes=40)
    run(given, out="by_episode")
    monkeypatch.setattr(store, "_MAX_BY_EPISODE", 0)
    monkeypatch.setattr(batch_sizes, "_MAX_EPISODES", 7)
    for episodes in (45, 23, 40):
        run(given | {"episodes": episodes}, out="summed")
    assert tables(Path("summed/test")) == tables(Path("by_episode/test"))
    swept = run(given | {"sweep": {"episodes_played": {n: {"episodes": n} for n in (9, 40)}}})
    assert swept.types.reward[3:].tolist() == load_results("summed/test").types.reward.tolist()
