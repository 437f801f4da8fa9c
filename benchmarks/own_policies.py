"""Two built-in policies, rewritten using only the documented public interface."""

import numpy as np

from rabbi_cli import REJECT, Policy


class OwnGreedy(Policy):
    """Take the feasible option with the highest reward."""

    def decide(self, requests):
        rewards = np.where(requests.feasible, requests.rewards, -np.inf)
        return np.where(requests.feasible.any(axis=1), rewards.argmax(axis=1), REJECT)


class OwnRabbi(Policy):
    """RABBI for problems that have one option for each type."""

    def decide(self, requests):
        actions = np.full(len(requests), REJECT)
        rows = np.flatnonzero(requests.feasible[:, 0])
        index = requests.batch_index[rows]
        type = requests.type[rows]
        each = np.arange(len(rows))
        demand = self.context.history.remaining(index, requests.period[rows])
        served = self.context.solve(requests.stock[rows], demand, index).scores[each, type, 0]
        wanted = demand[each, type]
        serves_half = 2 * served >= wanted - 1e-6 * np.maximum(1, wanted)
        actions[rows[serves_half]] = 0
        return actions


def last_allowed(observation, action_mask):
    """Act as an agent that takes the last of the allowed actions."""
    return int(np.flatnonzero(action_mask)[-1])
