"""The flow that solves a calendar's LP, against SciPy."""

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli.calendar.lp.flow import solve_flow


@pytest.mark.parametrize("seed", range(150))
def test_the_flow_is_optimal_and_its_prices_prove_it(seed):
    rng = np.random.default_rng(seed)
    periods, count = rng.integers(1, 12), rng.integers(1, 60)
    first = rng.integers(periods, size=count)
    last = np.minimum(first + rng.integers(1, 5, count), periods)
    reward = (
        (last - first)
        * rng.choice([1.0, 2, *rng.uniform(0.1, 5, 9)], count)
        * 10.0 ** (seed % 7 - 3)
    )
    order = np.lexsort((-reward, last, first)) if seed % 2 else np.arange(count)
    first, last, reward = first[order], last[order], reward[order]
    amount, stock = (
        rng.choice([1, 1 / 3, 2.5, 1e-16, 1e-10], count),
        rng.choice([0, 1, 3, 4.2, 1e30], periods),
    )
    cost = reward.mean() / 2 if seed % 3 else 2 * reward.max()
    prices = rng.choice([0, 1, 1], periods) * rng.uniform(0, 2 * reward.mean(), periods)

    taken = solve_flow(first, last, reward, amount, stock, cost, prices)
    holds = (first <= np.arange(periods)[:, None]) & (np.arange(periods)[:, None] < last)
    stock = np.minimum(stock, 1000)
    bounds = [(0, most) for most in amount] + [(0, None)] * periods
    objective = np.append(-reward, np.full(periods, cost)) / reward.max()
    best = -linprog(objective, np.hstack([holds, -np.eye(periods)]), stock, bounds=bounds).fun
    close = pytest.approx(best * reward.max(), abs=1e-7 * reward.max())
    assert (taken >= 0).all() and (taken <= amount).all()
    assert reward @ taken - cost * np.maximum(holds @ taken - stock, 0).sum() == close
    assert prices @ stock + amount @ np.maximum(reward - prices @ holds, 0) == close
    assert (prices >= 0).all() and (prices <= cost * (1 + 1e-9)).all()
