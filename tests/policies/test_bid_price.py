"""Bid prices and dual descent, against their formulas and against published revenues."""

import numpy as np
import pandas as pd
import pytest

from rabbi_cli import run
from rabbi_cli.model.requests import REJECT
from rabbi_cli.support.streams import jitter
from tests import helpers
from tests.helpers import (
    DATA,
    built,
    choices,
    dense_history,
    dense_uses,
    plain_lp,
    requests_of,
    spec,
)

LONG = helpers.PACKING | {"horizon": 200, "capacity": [50, 60]}


def plain_prices(problem, stock, demand):
    """The LP's duals, with a little more stock so that they are unique."""
    perturbed_stock = stock + 1e-4 * (1 + jitter(np.arange(len(stock)), family=1))
    _, duals = plain_lp(problem, perturbed_stock, demand)
    return duals * problem.reward.max() / 1e6


def at_prices(problem, type, stock, prices):
    """Accept a request if it fits and its reward covers its cost."""
    uses = dense_uses(problem)[type]
    rewards = helpers.tie_broken(problem, np.arange(3), np.arange(3)) * problem.reward.max() / 1e6
    if (uses <= stock).all() and rewards[type] - uses @ prices >= -1e-8:
        return type
    return REJECT


def test_bid_price_solves_the_lp_five_times_and_compares_rewards_with_its_duals():
    setting, policy = built(spec(LONG, "bid_price"))
    problem = setting.problem
    history = dense_history(setting, 0, 2)
    arrivals = dict(requests_of(setting, 0))
    stock = problem.capacity
    wanted = []
    for period in range(200):
        if period % 40 == 0:
            prices = plain_prices(problem, stock, history[period:].sum(axis=0))
        if period in arrivals:
            option = at_prices(problem, arrivals[period], stock, prices)
            wanted.append(option)
            if option != REJECT:
                stock = stock - dense_uses(problem)[option]
    assert choices(setting, policy, [0], 2) == [wanted]


def test_dual_descent_moves_the_first_duals_by_the_use_beyond_the_plans_pace():
    setting, policy = built(spec(LONG, "dual_descent"))
    problem = setting.problem
    uses = dense_uses(problem)
    history = dense_history(setting, 0, 2)
    total = history.sum(axis=0)
    plan, _ = plain_lp(problem, problem.capacity, total)
    pace = (history * plan / total) @ uses
    step = 0.3 * problem.reward.max() / (uses.max(axis=0) ** 2 * np.sqrt(total.sum()))

    arrivals = dict(requests_of(setting, 0))
    stock = problem.capacity
    prices = plain_prices(problem, stock, total)
    wanted = []
    for period in range(200):
        use = 0
        if period in arrivals:
            option = at_prices(problem, arrivals[period], stock, prices)
            wanted.append(option)
            if option != REJECT:
                use = uses[option]
        stock = stock - use
        prices = np.maximum(0, prices + step * (use - pace[period]))
    assert choices(setting, policy, [0], 2) == [wanted]


@helpers.needs_data
def test_bid_prices_earn_the_published_revenues():
    problem = {"kind": "airline", "path": DATA / "airline/rm_*.txt"}
    policies = [
        {"kind": "bid_price", "label": "dlp"},
        {"kind": "bid_price", "scenarios": 50, "label": "rlp"},
    ]
    table = run(spec(problem, policies, arrivals=None, traces="inf", episodes=100)).regret
    published = pd.read_csv(DATA / "airline/published.csv", index_col="instance")
    for row in table.itertuples():
        revenue = published.bound_hindsight[row.instance] - row.regret
        assert revenue == pytest.approx(published[f"revenue_{row.policy}"][row.instance], rel=0.02)
