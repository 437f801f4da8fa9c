"""A history's requests with their per-request values."""

import numpy as np
import pytest

from tests.helpers import UNIFORM
from tests.laws import HORIZON, LAWS, setting_of


def sampled_rewards(setting, episode, traces):
    return set(setting.history([episode], traces).sample(0).rewards[:, 0])


@pytest.mark.parametrize(("given", "law"), LAWS)
def test_the_sample_of_many_traces_has_the_laws_mean(given, law):
    sample = setting_of(rewards=[given], uses=[[given]]).history([0], 40).sample(0)
    shares = sample.remaining(0) / HORIZON
    assert shares @ sample.rewards[:, 0] == pytest.approx(law.mean(), abs=0.08)


@pytest.mark.parametrize(("given", "law"), LAWS)
def test_the_sample_for_inf_has_the_laws_moments(given, law):
    sample = setting_of(rewards=[given], uses=[[given]]).history([0], np.inf).sample(0)
    shares = sample.remaining(100) / (HORIZON - 100)
    reward = sample.rewards[:, 0]
    amount = sample.uses[:, 0, 0]
    assert shares.sum() == pytest.approx(1)
    assert shares @ reward == pytest.approx(law.mean(), rel=1e-3)
    assert shares @ amount == pytest.approx(law.mean(), rel=1e-3)
    assert shares @ (reward * amount) == pytest.approx(law.mean() ** 2, rel=0.05)


def test_the_sample_for_inf_spreads_two_random_values_evenly_over_their_square():
    sample = setting_of(rewards=[UNIFORM], uses=[[UNIFORM]]).history([0], np.inf).sample(0)
    counts, _, _ = np.histogram2d(sample.rewards[:, 0], sample.uses[:, 0, 0], 32, [[0, 1], [0, 1]])
    assert (counts == 1).all()


def test_the_strata_of_one_random_value_are_narrowest_at_its_best_end():
    by_reward = setting_of(rewards=[UNIFORM]).history([0], np.inf).sample(0)
    by_amount = setting_of(uses=[[UNIFORM]]).history([0], np.inf).sample(0)
    assert by_reward.rewards[by_reward.shares.argmin(), 0] == pytest.approx(1, abs=1e-5)
    assert by_amount.uses[by_amount.shares.argmin(), 0, 0] == pytest.approx(0, abs=1e-5)


def test_a_larger_k_keeps_the_values_of_a_smaller_one():
    setting = setting_of(rewards=[UNIFORM])
    of_three = sampled_rewards(setting, 4, traces=3)
    assert len(of_three) == 3 * HORIZON
    assert sampled_rewards(setting, 4, traces=1) < of_three


def test_traces_have_other_values_than_the_episode():
    setting = setting_of(rewards=[UNIFORM])
    own = setting.online([4]).values.rewards[:, 0]
    assert sampled_rewards(setting, 4, traces=3).isdisjoint(own)
