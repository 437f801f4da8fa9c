"""Arrivals whose chances follow a hidden Markov chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, WithJsonSchema

from rabbi_cli.arrivals.base import ArrivalModel, ModelSpec
from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.chances import chance_rows, distribution
from rabbi_cli.model.streams import Streams, pick
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import Amount, Each, parse_number


def _start(value: Any) -> str | int | list[float]:
    if isinstance(value, list):
        return TypeAdapter(list[Amount]).validate_python(value)
    if value == "stationary":
        return "stationary"
    if isinstance(state := parse_number(str(value)), int):
        return state
    raise ValueError("expected `stationary`, a state's number, or a chance for each state")


class MarkovSpec(ModelSpec):
    """A hidden chain picks each period's row of chances. Each trace runs its own chain."""

    kind: Literal["markov"]
    transition: list[list[Amount]] = Field(min_length=1)
    probabilities: list[Each[Amount]]
    start: Annotated[
        str | int | list[float],
        PlainValidator(_start),
        WithJsonSchema({"anyOf": [{"const": "stationary"}, {"type": ["integer", "array"]}]}),
    ] = "stationary"

    def build(self, types: Sequence[str]) -> ArrivalModel:
        states = len(self.transition)
        rows = enumerate(self.transition)
        transition = np.array([distribution(p, states, "state", "transition", v) for v, p in rows])
        if len(self.probabilities) != states:
            cause = f"needs one row for each state ({states}), but has {len(self.probabilities)}"
            raise SpecError(cause, "probabilities")
        return Markov(transition, chance_rows(self.probabilities, types), self._law(transition))

    def _law(self, transition: Floats) -> Floats:
        states = len(transition)
        if isinstance(self.start, list):
            return distribution(self.start, states, "state", "start")
        if isinstance(self.start, int):
            if not 0 <= self.start < states:
                raise SpecError(f"the chain has the states 0 to {states - 1} only", "start")
            return np.eye(states)[self.start]
        if (law := stationary_law(transition)) is None:
            raise SpecError(
                "the chain has no single stationary law, so `start` must be a state or a "
                "distribution, not `stationary`",
                "transition",
            )
        return law


@dataclass(frozen=True, eq=False)
class Markov(ArrivalModel):
    transition: Floats
    rows: Floats
    start: Floats

    @property
    def type_count(self) -> int:
        return self.rows.shape[1]

    def chances(self, horizon: int, periods: range) -> Floats:
        laws = (self.start @ np.linalg.matrix_power(self.transition, periods.start))[None]
        leap = self.transition
        while len(laws) < len(periods):
            laws, leap = np.vstack([laws, laws @ leap]), leap @ leap
        return laws[: len(periods)] @ self.rows

    def sample(self, horizon: int, streams: Streams) -> Ints:
        grid, moves = self.empty_grid(horizon, streams), streams.child(0)
        # The start is a last state of its own, which the chain leaves for period 0.
        edges = np.vstack([self.transition, self.start]).cumsum(axis=1)[:, :-1]
        state = np.full(len(streams), len(self.start))
        for periods in self.blocks(horizon, len(streams)):
            states = np.empty((len(streams), len(periods)), np.int64)
            for offset, uniform in enumerate(moves.block(periods).T):
                state = states[:, offset] = (uniform[:, None] >= edges[state]).sum(axis=1)
            grid[:, periods.start : periods.stop] = pick(self.rows, states, streams.block(periods))
        return grid


def stationary_law(transition: Floats) -> Floats | None:
    """The chain's stationary law, if it has just one: if some state is reached from all."""
    states = len(transition)
    reach = (transition > 0) | np.eye(states, dtype=bool)
    for _ in range(states.bit_length()):
        reach = reach.astype(float) @ reach > 0
    recurrent = reach.all(axis=0)
    if not recurrent.any():
        return None
    flow = transition * (1 - np.eye(states))
    balance = (flow - np.diag(flow.sum(axis=1))).T
    balance[recurrent.argmax()] = 1
    law = np.maximum(np.linalg.solve(balance, np.eye(states)[recurrent.argmax()]), 0) * recurrent
    return law / law.sum()


def spectral_gap(transition: Floats, law: Floats) -> float:
    """1 − λ, where λ is the chain's norm on the functions in L²(π) that have mean 0."""
    root = np.sqrt(law[law > 0])
    centred = (transition - law)[np.ix_(law > 0, law > 0)]
    gap = 1 - float(np.linalg.norm(root[:, None] * centred / root, 2))
    return gap if gap > 1e-13 else 0.0


def mixing_time(transition: Floats, law: Floats) -> float:
    """The fewest steps that bring every state within ¼ of π in total variation."""

    def mixed(power: Floats) -> bool:
        return bool(np.abs(power - law).sum(axis=1).max() / 2 <= 0.25 + 1e-12)

    steps, power = 0, np.eye(len(law))
    if mixed(power):
        return 0
    leaps = [transition]
    while not mixed(leaps[-1]):
        if len(leaps) > 44:
            return np.inf
        leaps.append(leaps[-1] @ leaps[-1])
    for exponent in reversed(range(len(leaps) - 1)):
        if not mixed(further := power @ leaps[exponent]):
            steps, power = steps + 2**exponent, further
    return steps + 1
