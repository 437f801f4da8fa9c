from functools import cache

import numpy as np
import pytest

from rabbi_cli import Allocator, InputError, run
from tests import helpers
from tests.helpers import built, dense_history, dense_uses, requests_of, spec

THREE = {
    "kind": "packing",
    "horizon": 11,
    "capacity": [2, 30, 3.5],
    "rewards": [3.3, 5.1, 4],
    "uses": [[1, 0, 1], [0, 2, 2], [2, 1, 0]],
}


def brute_force(problem, history):
    uses = dense_uses(problem)

    @cache
    def value(period, stock):
        if period == problem.horizon:
            return 0.0
        best = np.full(len(problem.types), waiting := value(period + 1, stock))
        for option, type in enumerate(problem.option_type):
            if (after := stock - uses[option]).min() >= 0:
                served = problem.reward[option] + value(period + 1, tuple(after))
                best[type] = max(best[type], served)
        return waiting + history[period] @ (best - waiting)

    return value


@pytest.mark.parametrize("traces", [1, 3, np.inf])
@pytest.mark.parametrize("problem", [helpers.SECRETARY, helpers.PACKING, helpers.MATCHING, THREE])
def test_its_margins_are_those_of_brute_force(problem, traces):
    given = spec(problem, "dp")
    setting, allocator = built(given)[0], Allocator(given, traces=traces)
    problem, uses = setting.problem, dense_uses(setting.problem)
    value, stock = brute_force(problem, dense_history(setting, 0, traces)), problem.capacity
    for period, type in requests_of(setting, 0):
        wanted = {"reject": 0.0}
        for o in np.flatnonzero((problem.option_type == type) & (uses <= stock).all(axis=1)):
            loss = value(period + 1, tuple(stock)) - value(period + 1, tuple(stock - uses[o]))
            wanted[problem.option_names[o]] = problem.reward[o] - loss
        answer = allocator.decide(period, str(type))
        assert answer.scores == pytest.approx(wanted, abs=1e-8)
        assert wanted[answer.option or "reject"] == pytest.approx(max(wanted.values()), abs=1e-8)
        stock = np.array(list(answer.stock.values()), float)


def test_with_the_model_it_earns_the_optimal_expectation():
    given = spec(helpers.PACKING, "dp", traces="inf", episodes=4000, confidence=0.999)
    setting, (row,) = built(given)[0], run(given).regret.itertuples()
    optimum = brute_force(setting.problem, dense_history(setting, 0, np.inf))(0, (6.0, 7.0))
    assert row.reward_low < optimum < row.reward_high


def test_random_ties_are_drawn_evenly():
    problem = helpers.MATCHING | {"horizon": 3, "capacity": [1, 1], "rewards": [[5, 5]]}
    given = spec(
        problem, [{"kind": "dp", "ties": "random"}], arrivals=helpers.IID | {"probabilities": [1]}
    )
    allocator = Allocator(given)
    made = [allocator.decide(0, "0", episode=episode).option for episode in range(240)]
    assert all(55 < made.count(option) < 105 for option in ("0", "1", None))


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
