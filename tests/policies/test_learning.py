"""The policies that learn keep a small regret when the history is wrong, or there is none."""

import numpy as np
import pytest

from rabbi_cli import Allocator, InputError, replay, run
from tests import helpers
from tests.calendars import calendar, random_bookings
from tests.helpers import built, choices, requests_of, spec

LEARN = {"kind": "rabbi", "learn": True}
SEATS = {"kind": "secretary", "horizon": 600, "capacity": 300, "rewards": [9, 5, 2]}
HIGH = [0.7, 0.2, 0.1]
LOW = [0.1, 0.2, 0.7]


def regret_of(policy, problem, traces=1, episodes=20, **keys):
    setting, block = built(spec(problem, [policy], **keys))
    totals = setting.run(block, traces, range(episodes)).totals
    optima = setting.hindsight(range(episodes))["hindsight"]
    return (optima + totals["control_variate"] - totals["reward"]).mean()


def misled(policy, problem, kind="iid", **keys):
    key = "rates" if kind == "poisson" else "probabilities"
    models = {"arrivals": {"kind": kind, key: LOW}, "history": {"kind": kind, key: HIGH}}
    return regret_of(policy, problem, **models, **keys)


@pytest.fixture(scope="module")
def rabbis_regret():
    return misled("rabbi", SEATS)


@pytest.mark.parametrize("policy", [LEARN, "decomposition", "lookahead"])
@pytest.mark.parametrize("traces", [0, 1, np.inf])
def test_regret_is_small_after_a_wrong_history_or_none(policy, traces, rabbis_regret):
    assert misled(policy, SEATS, traces=traces) < rabbis_regret / 10


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_it_learns_how_many_requests_come(factor):
    rates = np.array([0.5, 0.3, 0.4])
    problem = SEATS | {"horizon": 900, "capacity": 480}
    arrivals = {"kind": "poisson", "rates": rates}
    history = {"kind": "poisson", "rates": factor * rates}
    regrets = [
        regret_of(policy, problem, arrivals=arrivals, history=history)
        for policy in ("rabbi", LEARN)
    ]
    assert regrets[1] < regrets[0] / 2


@pytest.mark.parametrize(
    "problem",
    [
        helpers.PACKING | {"capacity": [50, 80], "rewards": [9, 5, 4]},
        helpers.PROBING | {"capacity": 90, "probes": 60, "rewards": [[9, 12], [2, 10], [1, 5]]},
        helpers.PRICING | {"capacity": [50, 60], "prices": [[9, 15, 30], [3, 4.5], [2, 4, 9]]},
        helpers.CHOICE
        | {
            "capacity": [40, 40],
            "weights": [[0, 5, 0, 5], [1, 1, 1, 1], [4, 0, 0, 0]],
            "shares": np.eye(3),
        },
        helpers.DRAWN_SECRETARY | {"capacity": 100},
        helpers.SECRETARY | {"capacity": 6, "durations": [10, 10, 10]},
    ],
    ids=["packing", "probing", "pricing", "choice", "own values", "durations"],
)
def test_learning_beats_a_wrong_trace_in_every_kind_of_problem(problem):
    problem = problem | {"horizon": 200}
    without_learning = misled("rabbi", problem, episodes=8)
    for traces in (0, 1):
        assert misled(LEARN, problem, traces=traces, episodes=8) < 0.7 * without_learning, traces


@pytest.mark.parametrize(("start", "most"), [([0.05, 0.3, 0.65], 1.3), ([0, 0.7, 0.3], 2.2)])
def test_a_start_that_differs_does_not_erase_a_late_peak(start, most):
    def curve(first):
        return {"kind": "poisson", "rates": [first] * 7 + [[1, 0, 0]] * 3}

    problem = SEATS | {"capacity": 240}
    keys = {"arrivals": curve(start), "history": curve([0, 0.3, 0.7])}
    assert regret_of(LEARN, problem, **keys) < most * regret_of("rabbi", problem, **keys)


@pytest.mark.parametrize("traces", [1, np.inf])
def test_an_empty_history_does_not_stop_it_from_learning(traces):
    keys = {
        "arrivals": {"kind": "poisson", "rates": HIGH},
        "history": {"kind": "poisson", "rates": 0},
    }
    assert regret_of(LEARN, SEATS, traces, **keys) < regret_of("rabbi", SEATS, **keys) / 10


def test_without_a_trace_it_learns_the_distribution_of_rewards():
    problem = SEATS | {"horizon": 200, "capacity": 40, "rewards": [{"exponential": 1}]}
    keys = {"arrivals": {"kind": "iid", "probabilities": [1]}}
    assert regret_of(LEARN, problem, traces=0, **keys) < 2 * regret_of("rabbi", problem, **keys)


def late_rewards(rng, horizon):
    """Each period has one request, and the rewards rise through the horizon."""
    periods = np.arange(horizon)
    return {
        "period": periods,
        "type": np.zeros_like(periods),
        "reward": periods + 9 * rng.random(horizon),
    }


def test_it_keeps_the_timing_of_values_that_a_function_gives():
    problem = SEATS | {"horizon": 100, "capacity": 20, "rewards": [1]}
    keys = {"arrivals": {"kind": "python", "function": late_rewards}}
    assert regret_of(LEARN, problem, **keys) < 1.15 * regret_of("rabbi", problem, **keys)


@pytest.mark.parametrize(
    "problem", [helpers.DRAWN_MATCHING, helpers.ONLINE_LP, helpers.HIDDEN, helpers.PRICING]
)
@pytest.mark.parametrize("traces", [0, 1, np.inf])
def test_an_episode_is_decided_the_same_alone_and_in_a_batch(problem, traces):
    setting, block = built(spec(problem | {"horizon": 40}, [LEARN], arrivals=helpers.POISSON))
    in_batch = choices(setting, block, [0, 1, 2], traces)
    assert in_batch[2] == choices(setting, block, [2], traces)[0]


@pytest.mark.parametrize("problem", [helpers.PACKING, helpers.REUSABLE])
def test_live_use_goes_on_learning_after_a_restart(problem, tmp_path):
    given = spec(problem | {"horizon": 40}, [LEARN], traces=0)
    live = []
    for part in np.array_split(requests_of(built(given)[0], 0), 2):
        with Allocator(given, journal=tmp_path / "journal.jsonl") as allocator:
            live += [allocator.decide(int(period), str(type)).option for period, type in part]
    replayed = replay(given, episode=0).option.fillna("reject")
    assert [option or "reject" for option in live] == replayed.tolist()


def test_a_calendar_is_skipped_with_the_reason():
    with pytest.raises(InputError, match="a calendar has no episodes; `lookahead` is the policy"):
        run(calendar(random_bookings(0, 30, 20), 2, [LEARN]))


@pytest.mark.parametrize("kind", ["decomposition", "lookahead"])
def test_a_policy_that_is_told_not_to_learn_needs_a_trace(kind):
    with pytest.raises(InputError, match="it needs at least one trace"):
        run(spec(policies=[{"kind": kind, "smoothing": 0}], traces=0))
