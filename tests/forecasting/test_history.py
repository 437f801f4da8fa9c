"""The traces and the remaining demand that a policy is given."""

import numpy as np
import pytest

from tests.helpers import built, busy_episodes, dense_history, log_arrivals, spec


@pytest.mark.parametrize("traces", [1, 3, np.inf])
@pytest.mark.parametrize("on_a_log", [False, True])
def test_remaining_demand_is_a_sum_whatever_the_order_of_asking(tmp_path, traces, on_a_log):
    keys = {"arrivals": log_arrivals(tmp_path, busy_episodes(6))} if on_a_log else {}
    setting, _ = built(spec(**keys))
    history = setting.history([4, 5], traces)
    rates = [dense_history(setting, episode, traces) for episode in (4, 5)]
    for periods in np.random.default_rng(0).integers(0, 24, (30, 2)):
        wanted = [h[period:].sum(axis=0) for h, period in zip(rates, periods, strict=True)]
        np.testing.assert_allclose(history.remaining(np.arange(2), periods), wanted)
    assert not history.remaining(np.arange(2), np.array([24, 24])).any()


def test_a_smaller_k_has_the_first_traces_of_a_larger_one():
    setting, _ = built(spec())
    few = setting.history([3], 2).traces(0)
    many = setting.history([0, 3], 5).traces(1)
    assert [types.tolist() for _, types in few] == [types.tolist() for _, types in many[:2]]


def test_an_episodes_traces_differ_from_it_and_from_each_other():
    setting, _ = built(spec())
    traces = {tuple(types) for _, types in setting.history([0, 3], 5).traces(1)}
    assert len(traces) == 5
    assert tuple(setting.online([3]).types) not in traces


@pytest.mark.parametrize(
    ("lag", "episode", "traces", "wanted"),
    [(1, 5, 2, [4, 3]), (3, 7, 2, [4, 1]), (2, 7, np.inf, [5, 3, 1]), (3, 14, 2, [8, 5])],
)
def test_a_logs_traces_are_earlier_episodes_at_multiples_of_the_lag(
    tmp_path, lag, episode, traces, wanted
):
    # Each episode has one request, whose period is the episode's number.
    arrivals = log_arrivals(tmp_path, [[(number, 0)] for number in range(9)], lag=lag)
    setting, _ = built(spec(arrivals=arrivals))
    assert [periods[0] for periods, _ in setting.history([episode], traces).traces(0)] == wanted
