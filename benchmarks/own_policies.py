"""Two built-in policies, rewritten using only the documented public interface."""

import numpy as np

from rabbi_cli import REJECT, Policy


class OwnGreedy(Policy):
    def decide(self, requests):
        rewards = np.where(requests.feasible, requests.rewards, -np.inf)
        return np.where(requests.feasible.any(axis=1), rewards.argmax(axis=1), REJECT)


class OwnRabbi(Policy):
    """RABBI for problems that have one option for each type."""

    def decide(self, requests):
        actions = np.full(len(requests), REJECT)
        rows = np.flatnonzero(requests.feasible[:, 0])
        index, type, each = requests.batch_index[rows], requests.type[rows], np.arange(len(rows))
        demand = self.context.history.remaining(index, requests.period[rows])
        served = self.context.solve(requests.stock[rows], demand, index).scores[each, type, 0]
        wanted = demand[each, type]
        actions[rows[2 * served >= wanted - 1e-6 * np.maximum(1, wanted)]] = 0
        return actions


def last_allowed(observation, action_mask):
    """Act as an agent that takes the last of the allowed actions."""
    return int(np.flatnonzero(action_mask)[-1])
