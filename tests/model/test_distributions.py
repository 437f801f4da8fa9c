import numpy as np
import pytest
from scipy import stats

from rabbi_cli import InputError, load_spec
from tests.helpers import MATCHING, PACKING, SECRETARY, UNIFORM, built, spec

ONE_TYPE = {"kind": "iid", "probabilities": [1]}
LAWS = [
    ({"uniform": [-1, 3]}, stats.uniform(-1, 4)),
    ({"normal": [1, 2]}, stats.norm(1, 2)),
    ({"lognormal": [0.5, 0.8]}, stats.lognorm(0.8, scale=np.exp(0.5))),
    ({"exponential": 3}, stats.expon(scale=3)),
    ({"geometric": 4}, stats.geom(0.25)),
    (
        {"values": [5, -1, 2, 9], "chances": [0.2, 0.3, 0.5, 0]},
        stats.rv_discrete(values=([5, -1, 2], [0.2, 0.3, 0.5])),
    ),
]
POINTS = np.arange(-2, 12, 0.5)


def setting_of(**keys):
    problem = {"kind": "packing", "horizon": 500, "capacity": [1], "rewards": [1], "uses": [[1]]}
    return built(spec(problem | keys, arrivals=ONE_TYPE))[0]


def share_below(draws):
    return (draws.ravel()[:, None] <= POINTS).mean(axis=0)


@pytest.mark.parametrize(("given", "law"), LAWS)
def test_rewards_and_amounts_follow_their_law_independently(given, law):
    setting = setting_of(rewards=[given], uses=[[given]])
    rewards, amounts, _ = setting.online(range(40)).values
    past = setting.history([0], 40).sample(0)
    for draws in (rewards, amounts):
        np.testing.assert_allclose(share_below(draws), law.cdf(POINTS), atol=0.015)
    assert abs(np.corrcoef(rewards.ravel(), amounts.ravel())[0, 1]) < 0.03
    assert abs(np.corrcoef(rewards[1:, 0], rewards[:-1, 0])[0, 1]) < 0.03
    assert past.remaining(0) @ past.rewards[:, 0] / 500 == pytest.approx(law.mean(), abs=0.08)
    assert setting.problem.reward[0] == pytest.approx(law.mean())


@pytest.mark.parametrize(("given", "law"), LAWS)
def test_the_sample_for_inf_has_the_laws_moments(given, law):
    sample = setting_of(rewards=[given], uses=[[given]]).history([0], np.inf).sample(0)
    shares, reward, amount = sample.remaining(100) / 400, sample.rewards[:, 0], sample.uses[:, 0, 0]
    assert shares.sum() == pytest.approx(1)
    assert [shares @ reward, shares @ amount] == pytest.approx([law.mean()] * 2, rel=1e-3)
    assert shares @ (reward * amount) == pytest.approx(law.mean() ** 2, rel=0.05)


@pytest.mark.parametrize(("given", "law"), LAWS)
def test_durations_are_rounded_up_and_other_values_are_then_clipped_at_zero(given, law):
    setting = setting_of(rewards=[given], durations=[given])
    rewards, _, durations = setting.online(range(40)).values
    wanted = law.cdf(np.floor(POINTS)) * (POINTS >= 1)
    np.testing.assert_allclose(share_below(durations), wanted, atol=0.015)
    np.testing.assert_allclose(setting.problem.survival(0, POINTS[4:]), 1 - wanted[4:], atol=1e-8)
    np.testing.assert_allclose(share_below(rewards), law.cdf(POINTS) * (POINTS >= 0), atol=0.015)


def test_a_types_options_share_its_duration_but_draw_their_own_rewards():
    problem = MATCHING | {"rewards": [[UNIFORM] * 2], "durations": [{"exponential": 50}]}
    rewards, _, durations = built(spec(problem, arrivals=ONE_TYPE))[0].online([0]).values
    assert (durations[:, 0] == durations[:, 1]).all() and (rewards[:, 0] != rewards[:, 1]).all()


def test_traces_have_other_values_than_the_episode_and_the_same_for_a_larger_k():
    setting = setting_of(rewards=[UNIFORM])
    one, three = (set(setting.history([4], k).sample(0).rewards[:, 0]) for k in (1, 3))
    assert one < three and len(three) == 1500
    assert three.isdisjoint(setting.online([4]).values.rewards[:, 0])


def test_a_mapping_is_a_distribution_only_where_one_number_is_expected():
    problem = SECRETARY | {"rewards": {"uniform": 3, "normal": {"uniform": [1, 3]}, "values": 1}}
    problem = built(spec(problem))[0].problem
    assert problem.types == ("uniform", "normal", "values") and list(problem.reward) == [3, 2, 1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"unifrom": [0, 1]}, r"\.unifrom: unknown key 'unifrom'; did you mean 'uniform'"),
        ({}, ": a distribution must have exactly one of the keys"),
        (UNIFORM | {"normal": [0, 1]}, ": a distribution must have exactly one of the keys"),
        ({"uniform": [2, 1]}, r"\.uniform: low \(2\) is above high \(1\)"),
        ({"uniform": [1]}, r"\.uniform: expected \[low, high\]"),
        ({"uniform": [1, "x"]}, r"\.uniform\[1\]: expected a number"),
        ({"normal": [0, -1]}, r"\.normal: the standard deviation"),
        ({"lognormal": [300, 50]}, r"\.lognormal: values could exceed 1e100"),
        ({"geometric": 0.1}, r"\.geometric: this distribution takes the values 1, 2"),
        ({"values": [1, 2]}, r"\.chances: `values` and `chances` must be given together"),
        ({"values": [1, 2], "chances": [1]}, r"\.chances: needs one entry for each value"),
        ({"values": [1, 2], "chances": [0.5, 0.1]}, r"\.chances: the probabilities sum to 0.6"),
    ],
)
def test_a_wrong_distribution_is_an_error_with_its_place(given, message):
    with pytest.raises(InputError, match=r"problem\.rewards\[1\]" + message):
        load_spec(spec(PACKING | {"rewards": [1, given, 2]}))


@pytest.mark.parametrize(
    "keys", [{"rewards": {"uniform": [0, 1]}}, {"durations": {"geometric": 5}}]
)
def test_a_distribution_in_place_of_a_whole_list_gets_a_hint(keys):
    with pytest.raises(InputError, match="A distribution replaces one entry of a list"):
        load_spec(spec(SECRETARY | keys))
