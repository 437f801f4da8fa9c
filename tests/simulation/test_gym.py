"""The Gymnasium environment, and agents that were trained on it."""

import sys
from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import InputError, RunError, make_env, run
from tests import helpers
from tests.helpers import busy_episodes, log_arrivals, spec, write_spec
from tests.policies.examples import all_or_first_product, first_or_last_option

gymnasium = pytest.importorskip("gymnasium")
env_checker = pytest.importorskip("gymnasium.utils.env_checker")

PROBLEMS = pytest.mark.parametrize(
    "name", ["PACKING", "ASSIGNMENT", "REUSABLE", "PROBING", "PRICING", "CHOICE"]
)
AGENT = {"kind": "agent", "function": first_or_last_option}


def simulated(env, act=first_or_last_option, **keys):
    """An episode's observations, its reward and its last info."""
    observation, info = env.reset(**keys)
    seen = []
    total = 0
    ended = False
    while not ended:
        seen.append(observation.tolist())
        action = act(observation, info["action_mask"])
        observation, reward, ended, truncated, info = env.step(action)
        assert observation in env.observation_space
        assert not truncated
        assert ("hindsight" in info) == ended
        total += reward
    return seen, total, info


@PROBLEMS
@pytest.mark.filterwarnings("error::UserWarning")
def test_gymnasiums_own_check_passes(name):
    env_checker.check_env(make_env(spec(getattr(helpers, name))))


@PROBLEMS
def test_an_agent_earns_in_a_run_what_it_earns_in_the_environment(name):
    act = all_or_first_product if name == "CHOICE" else first_or_last_option
    given = spec(getattr(helpers, name), [AGENT | {"function": act}], scaling=[1, 2])
    env = make_env(given, scale=2)
    for row in run(given).episodes.query("scale == 2").itertuples():
        _, reward, info = simulated(env, act, options={"episode": row.episode})
        assert (reward, info["hindsight"]) == pytest.approx((row.reward, row.hindsight))


@pytest.fixture
def matching(tmp_path):
    """Its episode e1 has three requests, and the first resource has a single unit."""
    problem = helpers.MATCHING | {"capacity": [1, 4]}
    arrivals = log_arrivals(tmp_path, [[(0, 0)], [(3, 2), (5, 1, 70), (9, 0)], []])
    return make_env({"problem": problem, "arrivals": arrivals})


def test_an_observation_has_the_periods_left_the_stock_the_type_and_the_rewards(matching):
    observation, info = matching.reset(options={"episode": "e1"})
    assert observation.tolist() == [21, 1, 4, 0, 0, 1, 2, 8]
    assert info["action_mask"].tolist() == [1, 1, 1]

    observation, reward, _, _, info = matching.step(1)
    assert reward == 2
    assert observation.tolist() == [19, 0, 4, 0, 1, 0, 70, 0]
    assert info["action_mask"].tolist() == [1, 0, 0]
    assert observation in matching.observation_space


def test_the_history_is_that_of_the_current_episode(matching):
    matching.reset(options={"episode": "e1"})
    assert matching.history.remaining(0, 0).tolist() == [[1, 0, 0]]


def test_an_action_that_does_not_fit_rejects(matching):
    matching.reset(options={"episode": "e1"})
    matching.step(1)
    _, reward, _, _, _ = matching.step(1)
    assert reward == 0


def test_an_action_that_does_not_exist_is_refused_and_changes_nothing(matching):
    matching.reset(options={"episode": "e1"})
    matching.step(1)
    matching.step(1)
    with pytest.raises(ValueError, match="from 0 to 2"):
        matching.step(3)
    _, reward, ended, _, _ = matching.step(2)
    assert reward == 6
    assert ended


def test_an_episode_without_requests_earns_nothing(matching):
    _, reward, _ = simulated(matching, options={"episode": "e2"})
    assert reward == 0


def test_in_choice_an_action_is_a_set_whose_products_are_dropped_if_they_do_not_fit(tmp_path):
    # The third segment buys whatever it is offered of the first and the last product.
    problem = helpers.CHOICE | {"capacity": [2, 0], "shares": None}
    env = make_env(spec(problem, arrivals=log_arrivals(tmp_path, [[], [(0, 2), (1, 2), (2, 2)]])))
    observation, info = env.reset(options={"episode": "e1"})
    assert str(env.action_space) == "MultiBinary(4)"
    assert observation.tolist() == [24, 2, 0, 0, 0, 1, 4, 9, 6, 13]
    assert info["action_mask"].tolist() == [1, 1, 0, 0]
    for wrong in (1, [1, 1], [2, 0, 0, 0]):
        with pytest.raises(ValueError, match="a 0 or a 1 for each of the 4 product"):
            env.step(wrong)
    assert [env.step(action)[1] for action in ([0, 0, 0, 1], [1, 0, 0, 1])] == [0, 4]


def test_a_plain_reset_never_plays_a_reported_episode(tmp_path):
    log = log_arrivals(tmp_path, busy_episodes(6), warmup=3)
    for given, labels in ((spec(), range(6)), (spec(arrivals=log), ["e3", "e4", "e5"])):
        env = make_env(given)
        reported = [simulated(env, options={"episode": label})[0] for label in labels]
        drawn = [simulated(env, seed=seed)[0] for seed in range(30)]
        assert not any(episode in reported for episode in drawn)
        assert len(set(map(str, drawn))) > 2
        assert simulated(env, seed=7)[0] == drawn[7]


def test_a_log_without_a_warm_up_has_nothing_to_train_on(tmp_path):
    log = log_arrivals(tmp_path, busy_episodes(6), warmup=0)
    with pytest.raises(InputError, match="warm-up"):
        make_env(spec(arrivals=log)).reset()


def test_an_agent_in_a_file_that_is_written_after_the_environment_is_made(tmp_path):
    path = write_spec(tmp_path, policies=[{"kind": "agent", "function": "agent.py:act"}, "greedy"])
    make_env(path)
    Path("agent.py").write_text("def act(observation, action_mask):\n    return 1")
    table = run(path, workers=1, out="out").regret
    assert table.policy[0] == "agent(function=agent.py:act)"
    assert table.reward[0] == table.reward[1]
    assert run("out/test/spec.yaml").regret.equals(table)
    Path("agent.py").write_text("def act(observation, action_mask):\n    return 0.5")
    with pytest.raises(RunError, match=r"an integer from 0 to 1, not 0\.5"):
        run(path)


def test_without_gymnasium_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "rabbi_cli.simulation.gym_adapter", raising=False)
    with pytest.raises(ImportError, match=r"\[gym\]"):
        make_env(spec())
    assert np.isfinite(run(spec(policies=[AGENT])).regret.reward[0])


def test_the_masks_for_maskable_ppo_follow_the_stock():
    problem = {"kind": "secretary", "horizon": 3, "capacity": 1, "rewards": [5]}
    env = make_env(spec(problem, arrivals={"kind": "iid", "probabilities": [1]}))
    env = gymnasium.make(env.spec, render_mode=None)
    action_masks = env.get_wrapper_attr("action_masks")
    env.reset(seed=0)
    assert action_masks().tolist() == [True, True]
    env.step(1)
    assert action_masks().tolist() == [True, False]


def test_an_offers_mask_has_two_entries_for_each_product():
    """A product may always be left out. The last two need the resource that has no stock."""
    arrivals = {"kind": "iid", "probabilities": [0, 1, 0]}
    env = make_env(spec(helpers.CHOICE | {"capacity": [4, 0]}, arrivals=arrivals))
    _, info = env.reset(seed=0)
    left_out, offered = env.action_masks().reshape(-1, 2).T
    assert left_out.all()
    assert offered.tolist() == info["action_mask"].astype(bool).tolist()
    assert offered[1:].tolist() == [True, False, False]
