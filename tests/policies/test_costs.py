"""`context.costs` and `solve` in a user's policy: true duals, and the ties of `bid_price`."""

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import Allocator, Policy, RunError, check_policy, replay, run
from rabbi_cli.simulation.environment import simulate
from tests import helpers
from tests.calendars import Booking, calendar, line_of, random_bookings
from tests.helpers import SOLVERS, built, dense_history, dense_uses, spec

TEN_SEATS = {"kind": "secretary", "horizon": 50, "capacity": 10, "rewards": [10, 6, 2]}


class BidPrices(Policy):
    stateless = True

    def decide(self, requests):
        return self.context.best_action(requests, requests.rewards - self.context.costs(requests))


class SolvedPrices(Policy):
    def decide(self, requests):
        demand = self.context.history.remaining(requests.batch_index, requests.period)
        prices = self.context.solve(requests.stock, demand).prices
        margins = requests.rewards - np.einsum("bpd,bd->bp", requests.uses, prices)
        return self.context.best_action(requests, margins)


class OneRequestPrices:
    """It compares with no tolerance."""

    def __init__(self, problem, history, rng):
        self.problem = problem
        self.history = history

    def decide(self, period, type, stock):
        prices = self.problem.solve(stock, self.history.remaining(period)).prices
        option = self.problem.options[type][0]
        return 0 if (option.uses <= stock).all() and option.reward >= option.uses @ prices else None


def python(cls):
    return {"kind": "python", "class": cls, "label": cls.__name__}


def assert_all_earn_the_same(given):
    table = run(given).episodes.pivot(
        index=["traces", "episode"], columns="policy", values="reward"
    )
    assert table.to_numpy().any()
    for policy in table:
        assert table[policy].tolist() == table.iloc[:, 0].tolist(), policy


@pytest.mark.parametrize(
    "name",
    ["PACKING", "MATCHING", "RESTOCKING", "DRAWN_MATCHING", "ONLINE_LP", "PRICING", "CHOICE"],
)
def test_costs_earn_what_bid_price_earns(name):
    policies = [python(BidPrices), {"kind": "bid_price", "resolves": 24}]
    assert_all_earn_the_same(spec(getattr(helpers, name), policies, traces=[2, "inf"], episodes=2))


@pytest.mark.parametrize(
    "problem", [{}, {"overbooking_cost": 90}, {"upgrades": {"a": "b"}, "hours": 2}]
)
def test_costs_decide_as_bid_price_does_on_a_calendar(problem):
    log = random_bookings(2, 130, 24, pools=("a", "a", "b"), largest=2)
    given = calendar(log, {"a": 4, "b": 2}, [python(BidPrices), "bid_price"], first=10, **problem)
    assert replay(given, "BidPrices").equals(replay(given, "bid_price"))


def test_costs_are_live_bid_prices():
    past = [Booking(3, 4, 6, reward) for reward in (100, 50, 20)]
    given = calendar(past, 2, [python(BidPrices)], first=0)
    with Allocator(given) as allocator:
        answers = [allocator.decide(**line_of(Booking(8, 11, 13, r))) for r in (19.9999, 20)]
    assert [answer.option for answer in answers] == [None, "accept"]
    assert answers[0].scores["accept"] == pytest.approx(-1e-4, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "problem",
    [
        TEN_SEATS,
        TEN_SEATS | {"rewards": [9.99, 9.99, 0.3]},
        helpers.PACKING | {"rewards": [0.1, 0.2, 0.3], "uses": [[0.7, 0], [0, 3], [0.7, 3]]},
    ],
)
def test_a_reward_that_equals_its_cost_is_accepted_in_every_interface(problem, solver):
    classes = map(python, (BidPrices, SolvedPrices, OneRequestPrices))
    policies = [*classes, {"kind": "bid_price", "resolves": problem["horizon"]}]
    assert_all_earn_the_same(spec(problem, policies, traces="inf", solver=solver, episodes=3))


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_price_of_a_scarce_seat_is_exactly_the_top_fare(solver):
    setting, _ = built(spec(TEN_SEATS, solver=solver))
    context = setting.context([0], np.inf)
    requests = setting.environment([0]).reset()
    assert context.solve([10], [15, 15, 20]).prices.tolist() == [[10]]
    assert context.costs(requests)[0] == pytest.approx([10], rel=1e-14)


def test_of_two_options_that_tie_bid_price_takes_the_one_with_more_stock():
    problem = helpers.MATCHING | {"horizon": 6, "capacity": [2, 4], "rewards": [[1, 1]]}
    given = spec(problem, "bid_price", arrivals={"kind": "iid", "probabilities": [1]})
    assert replay(given, episode=0).option.astype(int).tolist() == [1, 1, 0, 1, 0, 1]


def timed_value(problem, demand, period, free):
    """The LP's value, with a row for every period and resource. `free` is [periods, d]."""
    options, starts = np.indices((len(problem.reward), len(free))).reshape(2, -1)
    ages = np.arange(len(free))[:, None] - starts
    may_hold = (ages >= 0) & (ages < problem.longest_duration[options])
    held = np.where(may_hold, problem.survival(options, np.maximum(ages, 0)), 0)
    stock_rows = (held[:, None] * dense_uses(problem)[options].T).reshape(-1, len(options))
    entries = starts * len(problem.types) + problem.option_type[options]
    demand_rows = np.eye(demand[period:].size)[entries].T
    bounds = np.append(free, demand[period:])
    return -linprog(-problem.reward[options], np.vstack([stock_rows, demand_rows]), bounds).fun


@pytest.mark.parametrize(
    ("block", "traces", "solver"),
    [
        (helpers.REUSABLE, 3, "auto"),
        (helpers.REUSABLE, np.inf, "highs"),
        (helpers.HIDDEN, 3, "auto"),
    ],
)
def test_with_durations_a_cost_is_a_slope_of_the_lp(block, traces, solver):
    """Any duals lie between the slopes for a little more and a little less of the option's use."""
    setting, policy = built(spec(block, [python(BidPrices)], solver=solver))
    problem = setting.problem
    demand = dense_history(setting, 0, traces)
    context = setting.context([0], traces)
    started = policy.start(context)
    environment = setting.environment([0])
    requests = environment.reset()
    step = 1e-3
    seen = []
    while requests is not None:
        period = int(requests.period[0])
        costs = context.costs(requests)[0]
        free = requests.outlook(0, problem.horizon - period)
        value = timed_value(problem, demand, period, free)
        for option in np.flatnonzero(requests.feasible[0]):
            held = problem.survival(requests.options[0, option], np.arange(len(free)))
            use = step * np.outer(held, requests.uses[0, option])
            more = timed_value(problem, demand, period, free + use)
            less = timed_value(problem, demand, period, free - use)
            assert (more - value) / step - 0.01 <= costs[option] <= (value - less) / step + 0.01
            seen.append(costs[option])
        _, requests = environment.step(started.decide(requests).actions)
    assert max(seen) > 1


@pytest.mark.parametrize("rewards", [[1, 30], [{"uniform": [0, 2]}, {"uniform": [20, 40]}]])
def test_with_durations_costs_keep_the_stock_for_better_requests(rewards):
    problem = TEN_SEATS | {"capacity": 3, "rewards": rewards, "durations": [12, 12]}
    arrivals = {"kind": "iid", "probabilities": [0.6, 0.4]}
    given = spec(problem, [python(BidPrices), "greedy"], arrivals=arrivals, traces="inf")
    earned = run(given).regret.set_index("policy").reward
    assert earned["BidPrices"] > 1.5 * earned["greedy"]


def test_with_probes_the_lp_counts_what_they_reveal():
    problem = helpers.PROBING | {"rewards": [[1, 9]], "chances": [[0.5, 0.5]], "capacity": 4}
    arrivals = {"kind": "iid", "probabilities": [1]}
    setting, policy = built(spec(problem, [python(BidPrices)], arrivals=arrivals))
    context = setting.context([0], np.inf)
    # Six probes find three requests worth 9. The last seat goes to an unprobed one, worth 5.
    plan = context.solve([4, 6], [24])
    assert plan.value == pytest.approx([32])
    assert plan.scores[0, 0] == pytest.approx([1, 6])
    assert plan.prices[0] == pytest.approx([5, 2])
    requests, _, _ = next(simulate(setting.environment([0]), policy.start(context)))
    assert context.costs(requests)[0] == pytest.approx([5, 2])


class SolvedSample(Policy):
    def decide(self, requests):
        self.context.solve_sample(0, requests.stock[0], self.context.history.sample(0).remaining(0))


@pytest.mark.parametrize(
    ("cls", "problem"),
    [
        (SolvedPrices, helpers.REUSABLE),
        (SolvedPrices, helpers.HIDDEN),
        (OneRequestPrices, helpers.REUSABLE),
        (SolvedSample, helpers.DRAWN_MATCHING | {"durations": [2, 3, 4]}),
        (SolvedPrices, None),
    ],
)
def test_solve_refuses_stock_that_is_returned(cls, problem):
    policies = [python(cls)]
    given = spec(problem, policies) if problem else calendar(random_bookings(0, 30, 9), 2, policies)
    with pytest.raises(RunError, match=r"treats stock as used up.*`context\.costs") as caught:
        run(given)
    assert "Traceback" not in str(caught.value)


@pytest.mark.parametrize("cls", [BidPrices, SolvedPrices, OneRequestPrices])
def test_check_policy_passes_classes_that_price_the_stock(cls):
    check_policy(cls)


class FailsWithOffers(Policy):
    def decide(self, requests):
        assert self.context.problem.dynamics.name != "pricing"
        return self.context.best_action(requests, requests.rewards)


def test_check_policy_reports_a_failure_at_the_first_offer():
    with pytest.raises(AssertionError, match="fails on the pricing problem"):
        check_policy(FailsWithOffers)


def test_a_price_of_0_is_exactly_0_in_a_batch_and_alone():
    class Signs(Policy):
        def decide(self, requests):
            demand = self.context.history.remaining(requests.batch_index, requests.period)
            prices = self.context.solve(requests.stock, demand, requests.batch_index).prices
            assert not ((prices != 0) & (np.abs(prices) < 1e-9)).any()
            margins = requests.rewards - (requests.uses @ prices[:, :, None])[:, :, 0]
            return self.context.best_action(requests, margins)

    check_policy(Signs)
