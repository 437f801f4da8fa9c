"""Requests whose value is hidden unless a probe is spent on it."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rabbi_cli.model.actions import Options
from rabbi_cli.model.dynamics import Direct, Dynamics
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import Actions, Requests
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.fields import LARGEST_NUMBER
from rabbi_cli.support.formatting import format_number
from rabbi_cli.support.streams import Streams, pick

#: Each type's two options. The probes are the last resource.
ACCEPT = 0
PROBE = 1


@dataclass(frozen=True, eq=False)
class Probing(Dynamics):
    """A request of type j is worth one of `values[j]`, drawn with the `probabilities[j]`.

    Accepting earns that value without seeing it first. A probe reveals the value, and the request
    is then decided again.
    """

    values: Floats
    probabilities: Floats

    name = "probing"
    certain = False

    def draw(self, requests: Requests, actions: Actions, streams: Streams) -> Ints | None:
        """Which of its type's values each request has."""
        if requests.revealed is not None:
            return None
        uniform = streams[requests.batch_index].at(requests.number)
        drawn = pick(self.probabilities[requests.type], np.arange(len(actions)), uniform)
        # Rounding may leave a row's sum just short of 1.
        return np.minimum(drawn, self.values.shape[1] - 1)

    def outcome(self, requests: Requests, actions: Actions, responses: Ints | None) -> Outcome:
        """If the value isn't known, its mean is used."""
        outcome = Direct().outcome(requests, actions, None)
        outcome.served = actions == ACCEPT
        if responses is not None:
            value = self.values[requests.type, responses]
            probed = actions == PROBE
            outcome.reward = np.where(outcome.served, value, 0.0)
            outcome.revealed = np.where(probed, value, np.nan)
            outcome.revealed_index = np.where(probed, responses, 0)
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
        again.rewards[:, ACCEPT] = again.revealed
        again.feasible[:, PROBE] = False
        return again

    def max_reward(self, rewards: Floats) -> float:
        return float(self.values.max())

    def awaits_response(self, options: Options) -> bool:
        return options == (PROBE,)

    def live_response(
        self, names: tuple[str, ...], requests: Requests, options: Options, reported: Any
    ) -> int:
        if not self.awaits_response(options):
            raise InputError("the request wasn't probed, so it has no outcome to report")
        type = requests.type[0]
        indices = np.flatnonzero(self.probabilities[type]).tolist()
        possible = {format_number(self.values[type, index]): index for index in indices}
        is_number = isinstance(reported, Real) and not isinstance(reported, bool)
        if is_number and abs(reported) <= LARGEST_NUMBER and format_number(reported) in possible:
            return possible[format_number(reported)]
        raise InputError(f"expected one of the values {', '.join(possible)}, found {reported!r}")
