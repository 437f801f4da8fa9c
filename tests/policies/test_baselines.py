"""The baselines, against their formulas written period by period and against published figures."""

import math

import numpy as np
import pandas as pd
import pytest

from rabbi_cli import load_spec, run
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


def plain_djsw(problem, requests, epsilon, trace):
    uses, w, shift = dense_uses(problem), problem.reward.max(), problem.horizon * bool(trace)
    horizon, capacity = problem.horizon + shift, problem.capacity * (1 + bool(trace))
    arrivals = dict(trace) | {period + shift: type for period, type in requests}
    levels, gamma, stock = round(-math.log2(epsilon)), (uses / capacity).max(), problem.capacity
    delta, made, start = epsilon / levels, {}, 0

    def alpha_of(length):
        return min(0.5, math.sqrt(4 * gamma * horizon * math.log(2 * len(stock) / delta) / length))

    for stage in range(levels):
        first, last = (int(epsilon * 2**s * horizon) for s in (stage, stage + 1))
        seen = np.bincount([j for t, j in arrivals.items() if start <= t < first], minlength=3)
        before, length, start = first - start, last - first, first
        y = plain_lp(problem, capacity * before / horizon, seen)[0]
        z = horizon / before * (y @ problem.reward) / (1 + alpha_of(before))
        alpha = alpha_of(length)
        beta = min(0.5, math.sqrt(2 * w * horizon * math.log(2 / delta) / (length * z)))
        kx, ky = alpha / (gamma * horizon), beta * z / (w * horizon)
        phi = alpha / (gamma * capacity) * (1 + kx) ** (length - 1)
        phi /= (1 + alpha) ** ((1 + alpha) * length / (gamma * horizon))
        phi0 = beta / w * (1 - ky) ** (length - 1)
        phi0 /= (1 - beta) ** ((1 - beta) * length * z / (w * horizon))
        for period in range(max(first, shift), last):
            j, use, reward = arrivals.get(period), 0, 0
            if (
                j is not None
                and (uses[j] <= stock).all()
                and uses[j] @ phi <= problem.reward[j] * phi0
            ):
                made[period - shift], use, reward = j, uses[j], problem.reward[j]
            stock = stock - use
            phi *= (1 + alpha) ** (use / (gamma * capacity)) / (1 + kx)
            phi0 *= (1 - beta) ** (reward / w) / (1 - ky)
    return [made.get(period, REJECT) for period, _ in requests]


@pytest.mark.parametrize("history", [False, True])
@pytest.mark.parametrize("epsilon", [1 / 2, 1 / 16])
def test_djsw_is_its_formulas(epsilon, history):
    setting, policy = built(spec(LONG, [{"kind": "djsw", "epsilon": epsilon, "history": history}]))
    for episode, made in enumerate(choices(setting, policy, range(3))):
        trace = list(zip(*setting.history([episode], 1).traces(0)[0], strict=True)) * history
        assert made == plain_djsw(setting.problem, requests_of(setting, episode), epsilon, trace)


def plain_prices(problem, stock, demand):
    perturbed_stock = stock + 1e-4 * (1 + jitter(np.arange(len(stock)), family=1))
    return plain_lp(problem, perturbed_stock, demand)[1] * problem.reward.max() / 1e6


@pytest.mark.parametrize("kind", ["bid_price", "dual_descent"])
def test_policies_with_prices_are_their_formulas(kind):
    setting, policy = built(spec(LONG, kind))
    problem, uses, h = setting.problem, dense_uses(setting.problem), dense_history(setting, 0, 2)
    rewards = helpers.tie_broken(problem, np.arange(3), np.arange(3)) * problem.reward.max() / 1e6
    stock, total, arrivals, wanted = (
        problem.capacity,
        h.sum(axis=0),
        dict(requests_of(setting, 0)),
        [],
    )
    pace = (h * plain_lp(problem, stock, total)[0] / total) @ uses
    eta = 0.3 * problem.reward.max() / (uses.max(axis=0) ** 2 * np.sqrt(total.sum()))
    for period in range(200):
        if period == 0 or (kind == "bid_price" and period % 40 == 0):
            prices = plain_prices(problem, stock, h[period:].sum(axis=0))
        use = 0
        if (j := arrivals.get(period)) is not None:
            serves = (uses[j] <= stock).all() and rewards[j] - uses[j] @ prices >= -1e-8
            wanted.append(j if serves else REJECT)
            stock = stock - (use := uses[j] * serves)
        if kind == "dual_descent":
            prices = np.maximum(0, prices + eta * (use - pace[period]))
    assert choices(setting, policy, [0], 2) == [wanted]


def test_the_authors_packing_regrets():
    settings = ["scaling=1", "traces=inf", "episodes=3000", "solver=auto"]
    table = run(load_spec(helpers.ROOT / "configs/packing.yaml", settings)).regret
    # rabbi, and then always, infrequent and never.
    assert (np.abs(table.regret - [5.0, 12.5, 6.9, 24.6]) < [0.6, 1, 0.8, 2]).all()
    assert table.hindsight[0] == pytest.approx(779.73, abs=1.5)


@helpers.needs_data
def test_bid_prices_earn_the_published_revenues():
    problem = {"kind": "airline", "path": DATA / "airline/rm_*.txt"}
    policies = [
        {"kind": "bid_price", "label": "dlp"},
        {"kind": "bid_price", "scenarios": 50, "label": "rlp"},
    ]
    table = run(spec(problem, policies, arrivals=None, traces="inf", episodes=300)).regret
    published = pd.read_csv(DATA / "airline/published.csv", index_col="instance")
    for row in table.itertuples():
        revenue = published.bound_hindsight[row.instance] - row.regret
        assert revenue == pytest.approx(published[f"revenue_{row.policy}"][row.instance], rel=0.02)


def plain_adp(problem, history, theta):
    """g [T, m], and the bound Σ h·g⁺."""
    horizon, uses = problem.horizon, dense_uses(problem)
    v, g, bound = np.zeros((horizon + 1, uses.shape[1])), np.zeros((horizon, len(uses))), 0
    for t in reversed(range(horizon)):
        back = np.minimum(horizon, t + problem.duration)
        g[t], v[t] = problem.reward - (uses * (v[t + 1] - v[back])).sum(axis=1), v[t + 1]
        for type, rate in enumerate(history[t]):
            best = max(np.flatnonzero(problem.option_type == type), key=lambda o: g[t, o])
            v[t] += theta / problem.capacity * rate * max(g[t, best], 0) * (uses[best] > 0)
            bound += rate * max(g[t, best], 0)
    return g, bound


def test_adp_is_its_formula():
    given = spec(
        helpers.REUSABLE | {"rewards": [[6, 5], [3, 0], [2, 8]]}, [{"kind": "adp", "theta": 1.7}]
    )
    setting, policy = built(given)
    problem, uses = setting.problem, dense_uses(setting.problem)
    g, _ = plain_adp(problem, dense_history(setting, 0, 3), 1.7)
    free, wanted = np.tile(problem.capacity, (24, 1)), []
    for period, type in requests_of(setting, 0):
        open = (problem.option_type == type) & (uses <= free[period]).all(axis=1) & (g[period] >= 0)
        wanted.append(o := max(np.flatnonzero(open), key=lambda o: g[period, o], default=REJECT))
        free[period : period + problem.duration[o]] -= uses[o] * (o != REJECT)
    assert choices(setting, policy, [0], 3) == [wanted]


@pytest.mark.parametrize("seed", range(3))
def test_adp_meets_its_proved_bound(seed):
    rng = np.random.default_rng(seed)
    drawn = {
        "rewards": rng.uniform(1, 10, (3, 2)),
        "durations": rng.integers(2, 12, 3),
        "horizon": 60,
    }
    given = spec(helpers.REUSABLE | drawn, "adp", traces="inf", episodes=150)
    setting, (row,) = built(given)[0], run(given).regret.itertuples()
    _, bound = plain_adp(setting.problem, dense_history(setting, 0, np.inf), 1)
    assert row.reward_high >= bound >= row.fluid / 2
