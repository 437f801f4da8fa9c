"""`dp`, against brute force and against published optima."""

from functools import cache

import numpy as np
import pytest

from rabbi_cli import Allocator, InputError, run
from rabbi_cli.policies.dp.states import StateGrid
from rabbi_cli.policies.dp.value_table import ValueTable, recursion_for
from tests import helpers
from tests.helpers import built, dense_history, dense_uses, requests_of, spec, steps_of
from tests.policies.optima import (
    CHOICE_REVENUE,
    FIVE_FARES_REVENUE,
    UNIFORM_SECRETARY_REGRET,
    setting_of,
    uniform_secretary_regret,
)

THREE = {
    "kind": "packing",
    "horizon": 11,
    "capacity": [2, 30, 3.5],
    "rewards": [3.3, 5.1, 4],
    "uses": [[1, 0, 1], [0, 2, 2], [2, 1, 0]],
}


def brute_force(problem, history):
    """V as a function of the period and the stock, for the demand h [T, n]."""
    uses = dense_uses(problem)

    @cache
    def value(period, stock):
        if period == problem.horizon:
            return 0.0
        waiting = value(period + 1, stock)
        best = np.full(len(problem.types), waiting)
        for option, type in enumerate(problem.option_type):
            after = stock - uses[option]
            if after.min() >= 0:
                served = problem.reward[option] + value(period + 1, tuple(after))
                best[type] = max(best[type], served)
        return waiting + history[period] @ (best - waiting)

    return value


@pytest.mark.parametrize("traces", [1, 3, np.inf])
@pytest.mark.parametrize("problem", [helpers.SECRETARY, helpers.PACKING, helpers.MATCHING, THREE])
def test_its_margins_are_those_of_brute_force(problem, traces):
    given = spec(problem, "dp")
    allocator = Allocator(given, traces=traces)
    setting, _ = built(given)
    problem = setting.problem
    uses = dense_uses(problem)
    value = brute_force(problem, dense_history(setting, 0, traces))
    stock = problem.capacity
    for period, type in requests_of(setting, 0):
        wanted = {"reject": 0.0}
        for option in np.flatnonzero((problem.option_type == type) & (uses <= stock).all(axis=1)):
            loss = value(period + 1, tuple(stock)) - value(period + 1, tuple(stock - uses[option]))
            wanted[problem.option_names[option]] = problem.reward[option] - loss
        answer = allocator.decide(period, str(type))
        assert answer.scores == pytest.approx(wanted, abs=1e-8)
        assert wanted[answer.option or "reject"] == pytest.approx(max(wanted.values()), abs=1e-8)
        stock = np.array(list(answer.stock.values()), float)


def test_with_the_model_it_earns_the_optimal_expectation():
    given = spec(helpers.PACKING, "dp", traces="inf", episodes=4000, confidence=0.999)
    setting, _ = built(given)
    value = brute_force(setting.problem, dense_history(setting, 0, np.inf))
    (row,) = run(given).regret.itertuples()
    assert row.reward_low < value(0, (6.0, 7.0)) < row.reward_high


def test_random_ties_are_drawn_evenly():
    problem = helpers.MATCHING | {"horizon": 3, "capacity": [1, 1], "rewards": [[5, 5]]}
    arrivals = helpers.IID | {"probabilities": [1]}
    allocator = Allocator(spec(problem, [{"kind": "dp", "ties": "random"}], arrivals=arrivals))
    made = [allocator.decide(0, "0", episode=episode).option for episode in range(240)]
    for option in ("0", "1", None):
        assert 55 < made.count(option) < 105


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (helpers.PACKING | {"uses": [[1, 0], [0, 2], [2**0.5, 1]]}, "integer amounts"),
        (helpers.REUSABLE, "without durations"),
        (helpers.PROBING, "probing"),
        (
            helpers.MATCHING | {"horizon": 5000, "capacity": [900, 900]},
            r"4,[\d,]+ \(period, state\) pairs",
        ),
    ],
)
def test_where_it_cannot_serve_it_says_why(problem, reason):
    with pytest.raises(InputError, match=f"dp can't run on any case of this spec: .*{reason}"):
        run(spec(problem, "dp"))


@pytest.mark.parametrize(("seats", "optimum"), FIVE_FARES_REVENUE.items())
def test_it_has_the_optimal_revenue_of_five_fares_when_periods_are_short(seats, optimum):
    fares = [100, 60, 40, 35, 15]
    mean_demands = [15, 40, 50, 55, 120]
    problem = {"kind": "secretary", "horizon": 250_000, "capacity": seats, "rewards": fares}
    arrivals = {"kind": "table", "probabilities": np.diag(mean_demands)[::-1] / 50_000}
    setting, _ = built(spec(problem, "dp", arrivals=arrivals))
    table = ValueTable(setting.problem, setting.history([0], np.inf), 1)
    # The losses of all the seats add up to the value of the full stock.
    requests = setting.environment([0]).reset().subset(np.zeros(seats, int))
    requests.period[:] = 0
    requests.stock[:, 0] = np.arange(1, seats + 1)
    assert table.loss(requests).sum() == pytest.approx(optimum, abs=0.5)


@pytest.mark.parametrize("problem", [helpers.DRAWN_SECRETARY, helpers.DRAWN_MATCHING])
def test_it_takes_the_expectation_over_the_traces_rewards(problem):
    setting, policy = built(spec(problem, "dp"))
    sample = setting.history([1], 2).sample(0)
    rates = dense_history(setting, 1, 2)
    counts = sample.remaining(0)
    shares = counts / np.bincount(sample.types, counts)[sample.types]
    sampled = list(zip(sample.types, shares, sample.rewards, sample.uses.astype(int), strict=True))

    def margins(period, stock, rewards, uses):
        found = np.full(len(rewards), -np.inf)
        for option, use in enumerate(uses):
            if use.any() and (use <= stock).all():
                loss = value(period + 1, stock) - value(period + 1, tuple(stock - use))
                found[option] = rewards[option] - loss
        return found

    @cache
    def value(period, stock):
        if period == 24:
            return 0
        total = value(period + 1, stock)
        for type, share, rewards, uses in sampled:
            if rates[period, type]:
                gain = max(0, *margins(period, stock, rewards, uses))
                total += rates[period, type] * share * gain
        return total

    for requests, decision, _ in steps_of(setting, policy, 1, traces=2):
        stock = tuple(requests.stock[0].astype(int))
        uses = requests.uses[0].astype(int)
        wanted = margins(requests.period[0], stock, requests.rewards[0], uses)
        np.testing.assert_allclose(decision.scores[0, :-1], wanted, atol=1e-9)


@pytest.mark.parametrize(("horizon", "optimum"), UNIFORM_SECRETARY_REGRET.items())
def test_it_has_the_optimal_regret_of_the_uniform_secretary(horizon, optimum):
    assert uniform_secretary_regret(horizon, "dp") == pytest.approx(optimum, abs=0.0005)


def optimal_revenue(setting):
    """V_0 with the model, at the full stock."""
    problem = setting.problem
    grid = StateGrid.of(problem)
    fill_rows = recursion_for(problem).on_history(grid, setting.history([0], np.inf), 0)
    rows = np.zeros((2, grid.shape.prod()))
    for period in reversed(range(problem.horizon)):
        rows[1] = rows[0]
        fill_rows(rows, period)
    return rows[0, -1]


@pytest.mark.parametrize(("scale", "revenue"), [(1, 16.328), (10, 175.150), (100, 1785.338)])
def test_it_has_the_optimal_revenue_of_pricing(scale, revenue):
    setting = setting_of("pricing", "every period", scale)
    assert optimal_revenue(setting) == pytest.approx(revenue, abs=5e-4)


@pytest.mark.parametrize(("instance", "bound"), [("72 seats", 56884.1), ("120 seats", 79155.7)])
def test_the_parallel_flights_have_their_known_bound_and_optimal_revenue(instance, bound):
    setting = setting_of("choice", instance)
    assert setting.fluid() == pytest.approx(bound, abs=0.05)
    assert optimal_revenue(setting) == pytest.approx(CHOICE_REVENUE[instance], abs=0.5)
