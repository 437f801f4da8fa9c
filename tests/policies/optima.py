"""Instances whose optimal policies are known, against which several policies are measured."""

import numpy as np

from rabbi_cli import load_spec, run
from tests.helpers import MATCHING, PACKING, ROOT, UNIFORM, built, spec

#: The optimal revenue of configs/five_fares.yaml, by the number of seats.
FIVE_FARES_REVENUE = {100: 5441.3, 200: 8159.1}
#: The optimal revenue of each instance of configs/choice.yaml.
CHOICE_REVENUE = {"72 seats": 56543, "120 seats": 78331}
#: The optimal regret of `uniform_secretary`, by the horizon.
UNIFORM_SECRETARY_REGRET = {100: 0.399, 1000: 0.680, 10_000: 0.967}

#: Networks that are small enough for `dp`.
NETWORKS = [problem | {"horizon": 100, "capacity": [20, 25]} for problem in (PACKING, MATCHING)]
ONE_TYPE = {"kind": "iid", "probabilities": [1]}


def share_of_optimum(problem, policy):
    """What a policy earns from one trace, as a share of what `dp` earns with the model."""
    (optimal,) = run(spec(problem, "dp", traces="inf", episodes=40)).regret.reward
    (earned,) = run(spec(problem, policy, episodes=40)).regret.reward
    return earned / optimal


def config(name, *settings):
    """A shipped config, with overrides."""
    return load_spec(ROOT / "configs" / f"{name}.yaml", settings)


def setting_of(name, instance, scale=1):
    """One setting of a shipped config."""
    (variant,) = [variant for variant in config(name).variants if variant.instance == instance]
    return variant.settings[scale]


def uniform_secretary(horizon, policy):
    """A request in every period, with a reward from U(0, 1), and stock for half of them."""
    problem = {"kind": "secretary", "horizon": horizon, "capacity": horizon // 2}
    return spec(problem | {"rewards": [UNIFORM]}, policy, arrivals=ONE_TYPE)


def uniform_secretary_regret(horizon, kind):
    """The exact regret of a policy that serves the rewards above a threshold in its scores."""
    setting, policy = built(uniform_secretary(horizon, kind))
    decider = policy.start(setting.context([0], np.inf))
    capacity = horizon // 2
    # The same episode's request, once for each stock from 1 up.
    requests = setting.environment([0]).reset().subset(np.zeros(capacity, int))
    requests.stock[:, 0] = np.arange(1, capacity + 1)
    stock_chances = np.zeros(capacity)
    stock_chances[-1] = 1
    reward = 0
    for period in range(horizon):
        requests.period[:] = period
        # One request moves the episode on, before it is asked about every likely stock at once.
        decider.decide(requests.subset(np.zeros(1, int)))
        likely = np.flatnonzero(stock_chances > 1e-14)
        asked = requests.subset(likely)
        threshold = np.ones(capacity)
        threshold[likely] = np.clip(asked.rewards[:, 0] - decider.decide(asked).scores[:, 0], 0, 1)
        reward += stock_chances @ (1 - threshold**2) / 2
        sold = stock_chances * (1 - threshold)
        stock_chances = stock_chances * threshold + np.append(sold[1:], 0)
    # The k-th lowest of T uniform rewards has the mean k / (T + 1).
    hindsight = np.arange(capacity + 1, horizon + 1).sum() / (horizon + 1)
    return hindsight - reward
