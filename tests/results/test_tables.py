"""The columns and the values of the result tables."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rabbi_cli import replay, run
from tests import helpers
from tests.calendars import Booking, calendar
from tests.helpers import SECRETARY, built, spec, steps_of

KEYS = ["scale", "traces", "policy"]
TYPE_TOTALS = ["requests", "served", "reward"]


@pytest.fixture(scope="module")
def results():
    """A run whose spec lists nothing in the tables' order."""
    policies = ["rabbi", "greedy"]
    return run(spec(policies=policies, scaling=[10, 2], traces=["inf", 10, 2], episodes=11))


def test_the_files_have_the_documented_columns(results):
    assert results.files["episodes.csv"].startswith(
        "instance,scale,horizon,traces,policy,episode,requests,served,reward,hindsight,regret\n"
    )
    assert results.files["regret.csv"].startswith(
        "instance,scale,horizon,traces,policy,episodes,reward,reward_low,reward_high,hindsight,"
        "regret,regret_low,regret_high,ratio,ratio_low,ratio_high,gain,gain_low,gain_high,"
        "fluid,tuned\n"
    )


def test_the_episodes_are_sorted_by_cell_and_number(results):
    assert results.episodes.equals(results.episodes.sort_values([*KEYS, "episode"]))


def test_a_cells_means_are_those_of_its_episodes(results):
    episodes = results.episodes.set_index(KEYS).sort_index()
    own = episodes.loc[2, 2, "rabbi"]
    baseline = episodes.loc[2, 2, "greedy"]
    cell = results.regret.set_index(KEYS).loc[2, 2, "rabbi"]
    gain = stats.ttest_rel(own.reward, baseline.reward).confidence_interval(0.9)
    assert (cell.gain_low, cell.gain_high) == pytest.approx(gain)
    assert cell.ratio == pytest.approx(own.reward.mean() / own.hindsight.mean())
    assert cell.regret == pytest.approx(own.regret.mean())
    assert cell.fluid == pytest.approx(14.4 * 10 + 3.6 * 6)


@pytest.mark.parametrize("arrivals", [helpers.IID, helpers.POISSON], ids=["iid", "poisson"])
@pytest.mark.parametrize("name", ["PACKING", "REUSABLE", "RESTOCKING", "PROBING", "ONLINE_LP"])
def test_types_and_stock_match_a_plain_count_of_each_episodes_steps(name, arrivals):
    given = spec(getattr(helpers, name), "greedy", arrivals=arrivals, episodes=5)
    results = run(given)
    setting, policy = built(given)
    periods = results.stock.period.unique()
    by_type = np.zeros((3, 3))
    stock = np.tile(setting.problem.capacity, (len(periods), 1))
    for episode in range(5):
        for requests, _, outcome in steps_of(setting, policy, episode):
            is_new_request = requests.revealed is None
            figures = [is_new_request, outcome.served[0], outcome.reward[0]]
            by_type[requests.type[0]] += np.array(figures) / 5
            end = math.inf if requests.end is None else requests.end[0]
            never_returns = end >= setting.problem.horizon
            held = (periods > requests.period[0]) & ((periods < end) | never_returns)
            stock[held] -= outcome.uses[0] / 5
    assert periods[[0, -1]].tolist() == [0, 24]
    np.testing.assert_allclose(results.types[TYPE_TOTALS], by_type)
    np.testing.assert_allclose(results.stock.stock, stock.T.ravel(), atol=1e-9)


def test_with_hidden_durations_the_stock_is_what_the_requests_saw():
    arrivals = {"kind": "iid", "probabilities": [0.5, 0.25, 0.25]}
    given = spec(helpers.HIDDEN, arrivals=arrivals, episodes=4)
    requests = pd.concat(replay(given, episode=episode) for episode in range(4))
    seen = requests.groupby("period")["stock:0"].mean()
    stock = run(given).stock.query("resource == '0' and period < 24")
    np.testing.assert_allclose(stock.stock, seen[stock.period])


def test_past_50_types_the_rarest_are_pooled():
    chances = np.array([0.001] * 11 + [0.02] * 49)
    arrivals = {"kind": "iid", "probabilities": chances.tolist()}
    problem = SECRETARY | {"horizon": 400, "rewards": list(range(1, 61))}
    results = run(spec(problem, "greedy", arrivals=arrivals))
    assert results.types.type.tolist() == [*map(str, range(11, 60)), "(other)"]
    np.testing.assert_allclose(
        results.types[TYPE_TOTALS].sum(), results.episodes[TYPE_TOTALS].mean()
    )


def test_a_calendars_tables_are_the_means_of_a_week_and_its_free_units():
    log = [Booking(0, 1, 3, 100), Booking(0, 2, 3, 900), Booking(1, 8, 10, 70, cancelled=2)]
    results = run(calendar(log, 1, ["greedy"]))
    assert results.types[TYPE_TOTALS].values.tolist() == [[1.5, 1, 50]]
    assert results.stock.query("stock == 0").period.tolist() == [1]
    assert set(results.stock.stock) == {0, 1}
    assert results.stock.period.max() == 14
