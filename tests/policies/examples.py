"""A block of the spec for every registered policy, and for the variants that decide otherwise."""

from functools import cache
from itertools import islice

import numpy as np

from rabbi_cli import REJECT, Decision, Policy
from rabbi_cli.policies.registry import POLICIES
from rabbi_cli.simulation.environment import simulate
from tests.helpers import built, spec


class Coin:
    """A one-request class with a memory and random numbers."""

    def __init__(self, problem, history, rng):
        self.problem = problem
        self.rng = rng
        self.asked = 0

    def decide(self, period, type, stock):
        self.asked += 1
        fitting = [i for i, o in enumerate(self.problem.options[type]) if (o.uses <= stock).all()]
        if not fitting or self.rng.random() >= 0.8 or self.asked % 5 == 0:
            return None
        return fitting[-1]


class Choosy(Policy):
    """A batched class that learns from outcomes, and draws random numbers. It likes to probe."""

    def __init__(self, context):
        self.context = context
        self.earned = np.zeros(context.batch_size)

    def decide(self, requests):
        draws = np.array([self.context.rng(index).random() for index in requests.batch_index])
        has_even_total = self.earned[requests.batch_index] % 2 < 1
        willing = draws < np.where(has_even_total, 0.9, 0.5)
        last = requests.feasible.shape[1] - 1 - requests.feasible[:, ::-1].argmax(axis=1)
        actions = np.where(willing & requests.feasible.any(axis=1), last, REJECT)
        if self.context.problem.dynamics.name == "choice":
            actions = requests.feasible & willing[:, None]
        return Decision(actions, requests.rewards * draws[:, None])

    def observe(self, requests, outcome):
        self.earned[requests.batch_index] += outcome.reward


def all_or_first_product(observation, action_mask):
    """An agent for choice, which alternates between two offers from period to period."""
    return np.ones_like(action_mask) if observation[0] % 2 else np.arange(len(action_mask)) == 0


def first_or_last_option(observation, action_mask):
    """An agent that alternates between two options from period to period."""
    return np.flatnonzero(action_mask)[-1] if observation[0] % 2 else 1


_VARIANTS = {
    "rabbi": [{}, {"count_current": True}, {"learn": True}],
    "dp": [{}, {"ties": "random"}],
    "djsw": [{}, {"history": True}],
    "randomized": [{}, {"resolve": "infrequent"}],
    "bid_price": [{}, {"scenarios": 3, "resolves": 2}],
    "decomposition": [{}, {"smoothing": 0, "resolves": 4}],
    "lookahead": [{"scenarios": 5}, {"scenarios": 2, "smoothing": 0}],
    "emsr": [{}, {"variant": "a"}],
    "python": [{"class": Coin}, {"class": Choosy}],
    "agent": [{"function": first_or_last_option}],
}
EVERY = [{"kind": kind} | given for kind in POLICIES for given in _VARIANTS.get(kind, [{}])]


@cache
def _built_policies():
    return [built(spec(policies=[block]))[1] for block in EVERY]


def supporting(given):
    """The blocks in `EVERY` whose policies can run a spec's problem, with one trace."""
    setting, _ = built(given)
    size = setting.cell_size(1)
    pairs = zip(EVERY, _built_policies(), strict=True)
    return [block for block, policy in pairs if policy.skip_reason(size) is None]


def first_choices(count, setting, policy, episode, traces, online):
    """Like `choices` for one episode, but it stops after so many decisions."""
    made = []
    with policy.running():
        started = policy.start(setting.context([episode], policy.traces_used(traces)))
        steps = simulate(setting.environment([episode], online), started)
        for requests, _, outcome in islice(steps, count):
            (action,) = outcome.action
            made.append(REJECT if action == REJECT else int(requests.options[0, action]))
    return made
