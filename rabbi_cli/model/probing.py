"""Requests whose value is hidden unless a probe is spent on it."""

from dataclasses import dataclass

import numpy as np

from rabbi_cli.model.arrays import Bools, Floats, Ints
from rabbi_cli.model.dynamics import Direct, Dynamics
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import Requests
from rabbi_cli.model.streams import Streams, pick

#: Each type's two options. The probes are the last resource.
ACCEPT, PROBE = 0, 1


@dataclass(frozen=True, eq=False)
class Probing(Dynamics):
    """Type j is worth values[j, k] with chances[j, k].

    Accepting earns that value unseen. A probe reveals it, and the request is then decided again.
    """

    values: Floats
    chances: Floats

    name = "probing"
    certain = False

    def apply(self, requests: Requests, actions: Ints, streams: Streams) -> Outcome:
        outcome = Direct().apply(requests, actions, streams)
        if requests.revealed is None:
            uniform, row = (
                streams[requests.batch_index].at(requests.number),
                np.arange(len(actions)),
            )
            drawn = pick(self.chances[requests.type], row, uniform)
            drawn = np.minimum(drawn, self.values.shape[1] - 1)
            value, probed = self.values[requests.type, drawn], actions == PROBE
            outcome.served = actions == ACCEPT
            outcome.reward = value * outcome.served
            outcome.revealed = np.where(probed, value, np.nan)
            outcome.revealed_index = drawn * probed
        return outcome

    def feasible(self, fits: Bools) -> Bools:
        """A request that couldn't be accepted can't be probed."""
        return fits & fits[:, ACCEPT, None]

    def follow_up(self, requests: Requests, outcome: Outcome) -> Requests | None:
        probed = outcome.action == PROBE
        if outcome.revealed is None or outcome.revealed_index is None or not probed.any():
            return None
        again = requests.subset(probed)
        again.revealed = outcome.revealed[probed]
        again.revealed_index = outcome.revealed_index[probed]
        again.rewards[:, ACCEPT], again.feasible[:, PROBE] = again.revealed, False
        return again

    def max_reward(self, expected: Floats) -> float:
        return float(self.values.max())
