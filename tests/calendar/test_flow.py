"""The flow that solves a calendar's LP, against SciPy."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli.calendar.lp.flow import solve_flow


class Instance(NamedTuple):
    """The arguments of `solve_flow`, except for the starting prices."""

    first: np.ndarray
    last: np.ndarray
    reward: np.ndarray
    amount: np.ndarray
    stock: np.ndarray
    overbooking_cost: float

    @property
    def occupies(self):
        """[periods, bookings] whether a booking occupies a period."""
        period = np.arange(len(self.stock))[:, None]
        return (self.first <= period) & (period < self.last)


def random_instance(seed, rng):
    """Rewards often tie and have any scale. Amounts and stock range from tiny to huge."""
    periods = rng.integers(1, 12)
    count = rng.integers(1, 60)
    first = rng.integers(periods, size=count)
    last = np.minimum(first + rng.integers(1, 5, count), periods)
    rate = rng.choice([1.0, 2, *rng.uniform(0.1, 5, 9)], count)
    reward = (last - first) * rate * 10.0 ** (seed % 7 - 3)
    order = np.lexsort((-reward, last, first)) if seed % 2 else np.arange(count)
    amount = rng.choice([1, 1 / 3, 2.5, 1e-16, 1e-10], count)
    stock = rng.choice([0, 1, 3, 4.2, 1e30], periods)
    overbooking_cost = reward.mean() / 2 if seed % 3 else 2 * reward.max()
    return Instance(first[order], last[order], reward[order], amount, stock, overbooking_cost)


def optimum(instance, stock):
    """SciPy's optimum, with a column for each booking and one for each period's overbooking."""
    periods = len(stock)
    scale = instance.reward.max()
    objective = np.append(-instance.reward, np.full(periods, instance.overbooking_cost))
    matrix = np.hstack([instance.occupies, -np.eye(periods)])
    bounds = [(0, most) for most in instance.amount] + [(0, None)] * periods
    return -linprog(objective / scale, matrix, stock, bounds=bounds).fun * scale


@pytest.mark.parametrize("seed", range(150))
def test_the_flow_is_optimal_and_its_prices_prove_it(seed):
    rng = np.random.default_rng(seed)
    instance = random_instance(seed, rng)
    _, _, reward, amount, stock, overbooking_cost = instance
    has_price = rng.choice([False, True, True], len(stock))
    prices = np.where(has_price, rng.uniform(0, 2 * reward.mean(), len(stock)), 0)

    taken = solve_flow(*instance, prices)

    # SciPy can't take a stock of 1e30, and 1000 is already more than all the demand.
    stock = np.minimum(stock, 1000)
    best = pytest.approx(optimum(instance, stock), abs=1e-7 * reward.max())
    overbooked = np.maximum(instance.occupies @ taken - stock, 0)
    assert (taken >= 0).all()
    assert (taken <= amount).all()
    assert reward @ taken - overbooking_cost * overbooked.sum() == best

    margins = np.maximum(reward - prices @ instance.occupies, 0)
    assert (prices >= 0).all()
    assert (prices <= overbooking_cost * (1 + 1e-9)).all()
    assert prices @ stock + amount @ margins == best
