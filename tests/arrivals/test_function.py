"""Arrivals from a user's function."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rabbi_cli import Allocator, InputError, RunError, load_spec, replay, run
from tests.helpers import (
    DRAWN_SECRETARY,
    IID,
    MATCHING,
    PACKING,
    PROBING,
    SECRETARY,
    built,
    rabbi,
    spec,
    steps_of,
    write_spec,
)


def arrivals(function, **params):
    return {"kind": "python", "function": function, "params": params}


def returning(**columns):
    """Arrivals with three requests, the second of which comes first, and with these columns."""
    return arrivals(lambda rng, horizon: {"period": [5, 2, 5], "type": [0, 1, 2]} | columns)


def seen(problem, **columns):
    """The requests of `returning`, as a policy sees them."""
    steps = steps_of(*built(spec(problem, "greedy", arrivals=returning(**columns))), 0)
    return [step.requests for step in steps]


def test_requests_are_sorted_by_period_and_bring_their_own_values():
    requests = seen(PACKING, reward=[7, -1, 9], uses=[[0, 2], [1, 1], [-3, 0]])
    assert [(r.period[0], r.type[0], r.rewards[0, 0], *r.uses[0, 0]) for r in requests] == [
        (2, 1, -1, 1, 1),
        (5, 0, 7, 0, 2),
        (5, 2, 9, -3, 0),
    ]


def test_one_number_stands_for_all_options_and_a_row_goes_by_resource():
    problem = MATCHING | {"rewards": [[0, 6], [3, 0], [2, 8]]}
    second, first, last = seen(
        problem, reward=[[1, 2], [3, 4], [5, 6]], uses=[2, 3, 4], duration=2.5
    )
    assert [r.rewards[0].tolist() for r in (first, second, last)] == [[2, 0], [3, 0], [5, 6]]
    assert first.uses[0].tolist() == [[0, 2], [0, 0]]
    assert last.uses[0].tolist() == [[4, 0], [0, 4]]
    assert last.durations.tolist() == [[3, 3]]
    assert first.stock.tolist() == [[5, 4]]


def test_given_values_replace_draws_and_others_are_still_drawn():
    assert [r.rewards[0, 0] for r in seen(DRAWN_SECRETARY, reward=4)] == [4, 4, 4]
    assert 2 < seen(DRAWN_SECRETARY, uses=2)[1].rewards[0, 0] < 12


def rising(rng, horizon, share=0.5):
    periods = np.flatnonzero(rng.random(horizon) < share)
    rewards = rng.uniform(0, 2, len(periods)) + 20 * periods / horizon
    return {"period": periods, "type": periods % 3, "reward": rewards}


def test_a_data_frame_is_read_like_a_mapping():
    def as_frame(rng, horizon):
        return pd.DataFrame(rising(rng, horizon))

    from_mapping = run(spec(policies="greedy", arrivals=arrivals(rising))).episodes
    from_frame = run(spec(policies="greedy", arrivals=arrivals(as_frame))).episodes
    assert from_frame.reward.tolist() == from_mapping.reward.tolist()


@pytest.fixture
def rising_setting():
    setting, _ = built(spec(SECRETARY, arrivals=arrivals(rising, share=0.75), scaling=2))
    return setting


def test_a_trace_is_another_call_whatever_the_number_of_traces(rising_setting):
    def first_trace(traces):
        periods, _ = rising_setting.history([0], traces).traces(0)[0]
        return periods.tolist()

    assert first_trace(1) == first_trace(3)
    assert first_trace(1) != rising_setting.online([0]).periods.tolist()


def test_inf_is_a_large_sample_of_calls(rising_setting):
    history = rising_setting.history([0, 1], np.inf)
    np.testing.assert_allclose(history.remaining([0, 1], 24), [[6, 6, 6]] * 2, rtol=0.02)
    sample = history.sample(1)
    wanted = 0.75 * (1 + 20 * np.arange(24, 48) / 48).sum()
    assert sample.remaining(24) @ sample.rewards[:, 0] == pytest.approx(wanted, rel=0.02)


@pytest.mark.parametrize("traces", [3, "inf"])
def test_policies_wait_for_rewards_that_rise_with_time(traces):
    policies = ["greedy", "rabbi", "bid_price", "dp", "decomposition"]
    policies += [{"kind": "lookahead", "scenarios": 8}]
    given = spec(SECRETARY | {"capacity": 4}, policies, arrivals=arrivals(rising), traces=traces)
    ratio = run(given).regret.set_index("policy").ratio
    assert 2 * ratio.pop("greedy") < ratio.min()


def trending(rng, horizon, rise):
    periods = np.arange(horizon)
    return {"period": periods, "type": 0, "reward": rng.random(horizon) + 2 + rise * periods / 60}


def optimum_of_trending(rise):
    """The best expected reward from 15 units in 60 periods, by backward induction."""
    value_by_stock = np.zeros(16)
    uniform = (np.arange(500) + 0.5) / 500
    for period in reversed(range(60)):
        rewards = uniform[:, None] + 2 + rise * period / 60
        value_by_stock[1:] += np.maximum(rewards - np.diff(value_by_stock), 0).mean(axis=0)
    return value_by_stock[-1]


@pytest.mark.parametrize("rise", [-2, 3])
def test_the_dynamic_programs_come_close_to_the_optimum_when_rewards_change_with_time(rise):
    problem = SECRETARY | {"horizon": 60, "capacity": 15, "rewards": [1]}
    given = spec(problem, ["dp", "decomposition"], arrivals=arrivals(trending, rise=rise))
    rewards = run(given | {"traces": "inf", "episodes": 200}).episodes.groupby("policy").reward
    assert rewards.sem().max() < 0.1
    assert (abs(rewards.mean() - optimum_of_trending(rise)) < 3 * rewards.sem()).all()


def sharing_a_period_if_scaled(rng, horizon):
    return {"period": [0, 0 if horizon > 24 else 1], "type": 0}


def adding_stock_if_scaled(rng, horizon):
    return {"period": [0], "type": 0, "uses": 36 - horizon}


@pytest.mark.parametrize(
    ("function", "policy"), [(sharing_a_period_if_scaled, "dp"), (adding_stock_if_scaled, "msvv")]
)
def test_a_policy_is_skipped_only_at_the_scale_that_it_cannot_run_on(function, policy):
    given = spec(PACKING, policy, arrivals=arrivals(function), scaling=[1, 2])
    assert run(given).regret.scale.tolist() == [1]


def test_in_matching_a_requests_own_reward_of_zero_is_not_allowed():
    first, *_ = seen(MATCHING, reward=[[1, 1], [0, 0], [0, 1]])
    assert not first.feasible.any()


def test_in_matching_a_drawn_reward_of_zero_is_never_served():
    edge = {"values": [0, 1], "chances": [0.8, 0.2]}
    problem = MATCHING | {"rewards": [[edge] * 2] * 3}
    table = run(spec(problem, ["greedy", "balance", "msvv"])).episodes
    assert (table.served == table.reward).all()


def test_with_one_resource_a_number_is_the_amount_whatever_the_problem_has():
    problem = PACKING | {"capacity": [9], "uses": [[0]] * 3}
    assert [r.uses[0, 0, 0] for r in seen(problem, uses=2)] == [2, 2, 2]


@pytest.mark.parametrize("empty", [{"period": [], "type": []}, pd.DataFrame([])])
def test_an_episode_may_be_empty(empty):
    def rare(rng, horizon):
        return {"period": [3], "type": 1, "uses": [2]} if rng.random() < 0.3 else empty

    table = run(spec(arrivals=arrivals(rare), episodes=20)).episodes
    assert set(zip(table.requests, table.hindsight, strict=True)) == {(0, 0), (1, 6)}


def unseeded(rng, horizon):
    return {"period": [0], "type": 0, "reward": np.random.default_rng().random(1)}


def changing(rng, horizon):
    requests = {"period": [0], "type": [0]}
    if rng.random() < 0.5:
        requests["reward"] = [1]
    return requests


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (arrivals(lambda rng, horizon: None), "<lambda> returned None instead of a mapping"),
        (arrivals(lambda rng, horizon: [(0, 1)]), "returned a list instead of a mapping"),
        (arrivals(lambda rng, horizon: {"period": [0]}), "returned no column `type`"),
        (arrivals(lambda rng: {}), r"can't be called as function\(rng, horizon, \*\*params\)"),
        (arrivals(rising, shar=1), r"params: rising can't be called .* 'shar'"),
        (arrivals(rising, share="x"), r"rising raised .*\(test_function.py, line \d+\)"),
        (arrivals(changing), "changing returned a column `reward` for some episodes, but not"),
        (arrivals(unseeded), "unseeded returned different values for the same `rng`"),
        (returning(rewards=1), "an unknown column 'rewards'; did you mean 'reward'"),
        (returning(period=[0, 24, 1]), "24 in row 1 of `period`, which must be a whole number"),
        (returning(period=[0, 1.5, 1]), "1.5 in row 1 of `period`, which must be a whole number"),
        (returning(period=3), "a single number as `period`"),
        (returning(type=[0, 1, -1]), "-1 in row 2 of `type`, which must be .* from 0 to 2"),
        (returning(type=["a", "b", "c"]), "`type` that doesn't hold numbers: .* by its index"),
        (returning(reward=[1, 2]), "3 rows of `period`, but 2 of `reward`"),
        (returning(reward=[1, np.nan, 2]), "nan in row 1 of `reward`, which must be a finite"),
        (returning(reward=[1, None, 2]), "`reward` that doesn't hold numbers"),
        (returning(reward=[1, -2, 2]), "-2 in row 1 of `reward`, which must be at least 0"),
        (returning(uses=[[1, 2]] * 3), r"`uses` with shape \(3, 2\); it needs one number"),
        (returning(uses=[[1], [1, 2], [1]]), "`uses` whose rows differ in length"),
        (returning(duration=[1, 0, 2]), "0 in row 1 of `duration`, which must be above 0"),
    ],
)
def test_a_function_that_fails_or_returns_something_malformed_is_named(given, message):
    with pytest.raises(InputError, match=r"^spec: arrivals\..*" + message):
        load_spec(spec(arrivals=given))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            spec(PROBING, arrivals=returning(reward=1)),
            "per-request values, but a probing",
        ),
        (
            spec(arrivals=returning(reward=1), history=IID),
            "history: must provide the same kinds of",
        ),
        (
            spec(PACKING | {"rewards": [1, -1, 1]}, arrivals=returning(duration=1)),
            "can't be combined with",
        ),
    ],
)
def test_values_that_do_not_suit_the_rest_of_the_spec_are_an_error(given, message):
    with pytest.raises(InputError, match=message):
        load_spec(given)


SOURCE = """
def sample(rng, horizon, faults=0):
    if rng.random() < faults:
        raise KeyError("no such day")
    return {"period": range(horizon), "type": rng.integers(3, size=horizon)}
"""


RARELY_FAILING = arrivals("demand.py:sample", faults=0.002)


@pytest.fixture
def demand_file():
    path = Path("demand.py")
    path.write_text(SOURCE)
    return path


def test_a_rare_failure_names_its_episode_and_has_no_traceback(tmp_path, demand_file):
    path = write_spec(tmp_path, policies="greedy", arrivals=RARELY_FAILING, episodes=3000)
    message = rabbi("run", path, "--workers", 1, status=1).stderr
    assert "demand.py:sample raised KeyError: 'no such day' (demand.py, line 4)" in message
    assert "Traceback" not in message
    episode = message.partition(", episode ")[2].split()[0]
    with pytest.raises(RunError, match="no such day"):
        replay(path, "greedy", episode)


def test_a_failure_in_the_large_sample_says_so(demand_file):
    with pytest.raises(RunError, match=r"in the large sample for `traces: inf`, demand\.py:sample"):
        replay(spec(arrivals=RARELY_FAILING, traces="inf"), "rabbi", 0)


def test_a_changed_function_is_run_again_and_does_not_go_on_with_a_journal(tmp_path, demand_file):
    path = write_spec(tmp_path, arrivals=arrivals("demand.py:sample"))
    assert run(path, out="results").episodes.hindsight.min() < 90
    Allocator(path, journal="journal.jsonl").close()
    Allocator("results/test/spec.yaml", journal="journal.jsonl").close()

    demand_file.write_text(SOURCE.replace("integers(3", "integers(1"))
    assert (run(path, out="results").episodes.hindsight == 90).all()
    with pytest.raises(InputError, match="the journal is for another spec"):
        Allocator(path, journal="journal.jsonl")
