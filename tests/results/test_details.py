"""types.csv and stock.csv."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rabbi_cli import InputError, load_results, replay, run
from rabbi_cli.results import store
from rabbi_cli.runner import batch_sizes
from tests import helpers
from tests.calendars import Booking, calendar
from tests.helpers import SECRETARY, built, rabbi, spec, steps_of, tables

pytestmark = pytest.mark.usefixtures("rough_figures")


@pytest.mark.parametrize("arrivals", [helpers.IID, helpers.POISSON], ids=["iid", "poisson"])
@pytest.mark.parametrize("name", ["PACKING", "REUSABLE", "RESTOCKING", "PROBING", "ONLINE_LP"])
def test_the_tables_match_a_plain_count_of_each_episodes_steps(name, arrivals):
    given = spec(getattr(helpers, name), "greedy", arrivals=arrivals, episodes=5)
    results, (setting, policy) = run(given), built(given)
    problem, periods = setting.problem, results.stock.period.unique()
    by_type, stock = np.zeros((3, 3)), np.tile(problem.capacity, (len(periods), 1))
    for episode in range(5):
        for requests, _, outcome in steps_of(setting, policy, episode):
            figures = [requests.revealed is None, outcome.served[0], outcome.reward[0]]
            by_type[requests.type[0]] += np.array(figures) / 5
            start = requests.period[0]
            back = math.inf if requests.end is None else requests.end[0]
            held = (periods > start) & ((periods < back) | (back >= problem.horizon))
            stock[held] -= outcome.uses[0] / 5
    assert periods[[0, -1]].tolist() == [0, 24]
    np.testing.assert_allclose(results.types[["requests", "served", "reward"]], by_type)
    np.testing.assert_allclose(results.stock.stock, stock.T.ravel(), atol=1e-9)


def test_with_hidden_durations_the_stock_is_what_the_requests_saw():
    arrivals = {"kind": "iid", "probabilities": [0.5, 0.25, 0.25]}
    given = spec(helpers.HIDDEN, arrivals=arrivals, episodes=4)
    seen = pd.concat(replay(given, episode=e) for e in range(4)).groupby("period")["stock:0"].mean()
    stock = run(given).stock.query("resource == '0' and period < 24")
    np.testing.assert_allclose(stock.stock, seen[stock.period])


def test_past_50_types_the_rarest_are_pooled():
    chances = np.array([0.001] * 11 + [0.02] * 49)
    arrivals = {"kind": "iid", "probabilities": chances.tolist()}
    problem = SECRETARY | {"horizon": 400, "rewards": list(range(1, 61))}
    results = run(spec(problem, "greedy", arrivals=arrivals))
    assert results.types.type.tolist() == [*map(str, range(11, 60)), "(other)"]
    columns = ["requests", "served", "reward"]
    np.testing.assert_allclose(results.types[columns].sum(), results.episodes[columns].mean())


def test_a_calendars_tables_are_the_means_of_a_week_and_its_free_units():
    log = [Booking(0, 1, 3, 100), Booking(0, 2, 3, 900), Booking(1, 8, 10, 70, cancelled=2)]
    results = run(calendar(log, 1, ["greedy"]))
    assert results.types[["requests", "served", "reward"]].values.tolist() == [[1.5, 1, 50]]
    assert results.stock.query("stock == 0").period.tolist() == [1]
    assert set(results.stock.stock) == {0, 1} and results.stock.period.max() == 14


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


def test_a_total_of_sums_is_the_correctly_rounded_one(monkeypatch):
    monkeypatch.setattr(store, "_MAX_BY_EPISODE", 0)
    values = np.random.default_rng(0).lognormal(0, 3, (900, 40)) - 9
    finished = store.Store(None)
    for episodes in (range(1), range(1, 200), range(200, 640), range(640, 900)):
        finished.put("job", episodes, store.compacted({"x": values[episodes]}, episodes))
    total = finished.total("job", range(900), "x")
    assert total.tolist() == [math.fsum(column) for column in values.T]


@pytest.mark.parametrize("name", ["types", "stock"])
def test_a_table_that_is_cut_short_is_refused_and_one_that_is_gone_is_done_without(name):
    results, path = run(spec(), out="out"), Path(f"out/test/{name}.csv")
    assert getattr(load_results("out/test"), name).equals(getattr(results, name))
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match=f"{name}.csv: the rows don't match run.json"):
        load_results("out/test")
    path.unlink()
    assert getattr(load_results("out/test"), name) is None
    rabbi("report", "out")


def test_a_users_own_file_with_a_tables_name_is_kept():
    run(spec(policies="greedy", instances=dict.fromkeys("ab")), out="out")
    for name in ("stock", "summary", "growth"):
        Path(f"out/test/{name}.csv").write_text("my,notes\n")
    run(spec(policies="greedy", instances=dict.fromkeys("ab")), out="out")
    assert "was renamed to summary.old.csv" in rabbi("report", "out").stderr
    assert [path.read_text() for path in Path("out/test").glob("*.old.csv")] == ["my,notes\n"] * 3
    run(spec(policies="greedy"), out="out")
    rabbi("report", "out")
    assert not Path("out/test/summary.csv").exists()
