"""Random rewards, amounts and durations, checked against SciPy's distributions."""

import numpy as np
import pytest

from tests.helpers import MATCHING, UNIFORM, built, spec
from tests.laws import LAWS, ONE_TYPE, setting_of

POINTS = np.arange(-2, 12, 0.5)


def share_below(draws):
    return (draws.ravel()[:, None] <= POINTS).mean(axis=0)


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@pytest.mark.parametrize(("given", "law"), LAWS)
def test_rewards_and_amounts_follow_their_law_independently(given, law):
    rewards, amounts, _ = setting_of(rewards=[given], uses=[[given]]).online(range(40)).values
    np.testing.assert_allclose(share_below(rewards), law.cdf(POINTS), atol=0.015)
    np.testing.assert_allclose(share_below(amounts), law.cdf(POINTS), atol=0.015)
    assert abs(correlation(rewards, amounts)) < 0.03
    assert abs(correlation(rewards[1:], rewards[:-1])) < 0.03


@pytest.mark.parametrize(("given", "law"), LAWS)
def test_a_problem_holds_the_mean_of_a_random_value(given, law):
    assert setting_of(rewards=[given]).problem.reward[0] == pytest.approx(law.mean())


@pytest.mark.parametrize(("given", "law"), LAWS)
def test_durations_are_rounded_up_to_at_least_one_period(given, law):
    setting = setting_of(rewards=[given], durations=[given])
    durations = setting.online(range(40)).values.durations
    wanted = np.where(POINTS >= 1, law.cdf(np.floor(POINTS)), 0)
    np.testing.assert_allclose(share_below(durations), wanted, atol=0.015)
    survival = setting.problem.survival(0, POINTS[POINTS >= 0])
    np.testing.assert_allclose(survival, 1 - wanted[POINTS >= 0], atol=1e-8)


@pytest.mark.parametrize(("given", "law"), LAWS)
def test_with_durations_a_negative_draw_becomes_zero(given, law):
    rewards = setting_of(rewards=[given], durations=[given]).online(range(40)).values.rewards
    wanted = np.where(POINTS >= 0, law.cdf(POINTS), 0)
    np.testing.assert_allclose(share_below(rewards), wanted, atol=0.015)


def test_a_types_options_share_its_duration_but_draw_their_own_rewards():
    problem = MATCHING | {"rewards": [[UNIFORM] * 2], "durations": [{"exponential": 50}]}
    setting, _ = built(spec(problem, arrivals=ONE_TYPE))
    rewards, _, durations = setting.online([0]).values
    assert (durations[:, 0] == durations[:, 1]).all()
    assert (rewards[:, 0] != rewards[:, 1]).all()
