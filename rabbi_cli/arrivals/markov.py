"""Arrivals whose probabilities follow a hidden Markov chain."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, WithJsonSchema

from rabbi_cli.arrivals.model import ArrivalModel, ModelSpec, OnePerPeriod
from rabbi_cli.arrivals.source import no_guarantee
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import Amount, parse_number
from rabbi_cli.support.probabilities import TypeRows, distribution, probability_rows
from rabbi_cli.support.streams import Streams, pick
from rabbi_cli.support.tolerances import NEGLIGIBLE, ROUNDING

#: A gap below this is rounding error in the norm.
_MIN_GAP = 1e-13
#: A chain that hasn't mixed after this many doublings of its steps is assumed never to mix.
_MAX_DOUBLINGS = 44
#: A chain has mixed once it is within this total variation of its stationary distribution.
_MIXED_DISTANCE = 0.25


def _start(value: Any) -> str | int | list[float]:
    """Validate the key `start`."""
    if isinstance(value, list):
        return TypeAdapter(list[Amount]).validate_python(value)
    if value == "stationary":
        return "stationary"
    state = parse_number(str(value))
    if isinstance(state, int):
        return state
    raise ValueError("expected `stationary`, a state's number, or a probability for each state")


class MarkovSpec(ModelSpec):
    """A hidden Markov chain picks each period's probabilities. Each trace has its own chain."""

    kind: Literal["markov"]
    transition: list[list[Amount]] = Field(min_length=1)
    probabilities: TypeRows
    start: Annotated[
        str | int | list[float],
        PlainValidator(_start),
        WithJsonSchema({"anyOf": [{"const": "stationary"}, {"type": ["integer", "array"]}]}),
    ] = "stationary"

    def build(self, problem: Problem) -> ArrivalModel:
        states = len(self.transition)
        transition = np.empty((states, states))
        for state, row in enumerate(self.transition):
            transition[state] = distribution(row, states, "state", "transition", state)
        if isinstance(self.probabilities, list) and len(self.probabilities) != states:
            cause = f"needs one row for each state ({states}), but has {len(self.probabilities)}"
            raise SpecError(cause, "probabilities")
        rows = probability_rows(self.probabilities, problem.types)
        if len(rows) < states:
            # One number applies in every state.
            rows = rows.repeat(states, axis=0)
        return Markov(transition, rows, self._start_distribution(transition))

    def _start_distribution(self, transition: Floats) -> Floats:
        states = len(transition)
        if isinstance(self.start, list):
            return distribution(self.start, states, "state", "start")
        if isinstance(self.start, int):
            if not 0 <= self.start < states:
                raise SpecError(f"the chain has the states 0 to {states - 1} only", "start")
            return np.eye(states)[self.start]
        stationary = stationary_distribution(transition)
        if stationary is None:
            raise SpecError(
                "the chain has no unique stationary distribution, so `start` must be a state or a "
                "distribution, not `stationary`",
                "transition",
            )
        return stationary


@dataclass(frozen=True, eq=False)
class Markov(OnePerPeriod):
    """A chain moves among S hidden states, and each period's type is drawn by its state's row."""

    transition: Floats  #: [S, S]
    rows: Floats  #: [S, n] each type's probability in each state
    start: Floats  #: [S] each state's probability in period 0

    @property
    def type_count(self) -> int:
        return self.rows.shape[1]

    def rates(self, horizon: int, periods: range) -> Floats:
        # The probabilities of the states in each period. Each pass doubles the periods that are
        # known, so `power` is the transition over that many periods.
        marginals = (self.start @ np.linalg.matrix_power(self.transition, periods.start))[None]
        power = self.transition
        while len(marginals) < len(periods):
            marginals = np.vstack([marginals, marginals @ power])
            power = power @ power
        return marginals[: len(periods)] @ self.rows

    def sample(self, horizon: int, streams: Streams) -> Ints:
        grid = self.empty_grid(horizon, streams)
        move_streams = streams.child(0)
        # The initial distribution is the row of an extra state, which the chain leaves in period 0.
        edges = np.vstack([self.transition, self.start]).cumsum(axis=1)[:, :-1]
        state = np.full(len(streams), len(self.start))
        for periods in self.blocks(horizon, len(streams)):
            states = np.empty((len(streams), len(periods)), np.int64)
            for offset, uniform in enumerate(move_streams.block(periods).T):
                state = (uniform[:, None] >= edges[state]).sum(axis=1)
                states[:, offset] = state
            grid[:, periods.start : periods.stop] = pick(self.rows, states, streams.block(periods))
        return grid

    def guarantee(self, horizon: int) -> str:
        stationary = stationary_distribution(self.transition)
        if stationary is None:
            return no_guarantee("the chain has no unique stationary distribution")
        beta = self.rows.min()
        gap = spectral_gap(self.transition, stationary)
        mixing = mixing_time(self.transition, stationary)
        figures = f"β = {beta:.4g}, spectral gap = {gap:.4g}, mixing time = {mixing:.12g}"
        if beta == 0:
            return no_guarantee(f"some type has probability zero in some state ({figures})")
        starts_stationary = np.allclose(self.start, stationary, rtol=0, atol=ROUNDING)
        if starts_stationary and gap > 0:
            return (
                "Proposition 4.5 applies: the chain starts in its stationary distribution, with "
                f"{figures}"
            )
        if mixing == np.inf:
            return no_guarantee(f"the chain is periodic and never mixes ({figures})")
        if self.start.max() == 1:
            return f"Proposition 4.7 applies: every trace starts in the same state, with {figures}"
        if starts_stationary:
            return no_guarantee(
                f"the chain has no spectral gap and doesn't start in a fixed state ({figures})"
            )
        return no_guarantee(
            "the chain starts neither in its stationary distribution nor in a fixed state "
            f"({figures})"
        )


def stationary_distribution(transition: Floats) -> Floats | None:
    """The stationary distribution, or None if it isn't unique.

    It is unique if some state can be reached from every state.
    """
    identity = np.eye(len(transition))
    reaches = (transition + identity) > 0
    for _ in range(len(transition).bit_length()):
        reaches = reaches.astype(float) @ reaches > 0
    is_recurrent = reaches.all(axis=0)
    if not is_recurrent.any():
        return None

    # As much flows into each state as out of it. One of those equations follows from the others, so
    # it is replaced by "the probabilities sum to 1".
    flow = transition.copy()
    np.fill_diagonal(flow, 0)
    balance = (flow - np.diag(flow.sum(axis=1))).T
    replaced = is_recurrent.argmax()
    balance[replaced] = 1
    solution = np.linalg.solve(balance, identity[replaced])
    stationary = np.where(is_recurrent, np.maximum(solution, 0), 0.0)
    return stationary / stationary.sum()


def spectral_gap(transition: Floats, stationary: Floats) -> float:
    """1 − λ, where λ is the chain's norm on the functions in L²(π) that have mean 0."""
    is_visited = stationary > 0
    root = np.sqrt(stationary[is_visited])
    centred = (transition - stationary)[np.ix_(is_visited, is_visited)]
    gap = 1 - float(np.linalg.norm(root[:, None] * centred / root, 2))
    return gap if gap > _MIN_GAP else 0.0


def mixing_time(transition: Floats, stationary: Floats) -> float:
    """The fewest steps that bring every state within ¼ of π in total variation."""

    def has_mixed(power: Floats) -> bool:
        distance = np.abs(power - stationary).sum(axis=1).max() / 2
        return bool(distance <= _MIXED_DISTANCE + NEGLIGIBLE)

    power = np.eye(len(stationary))
    if has_mixed(power):
        return 0
    # Double the steps until the chain has mixed. Entry k is the transition over 2^k steps.
    doublings = [transition]
    while not has_mixed(doublings[-1]):
        if len(doublings) > _MAX_DOUBLINGS:
            return np.inf
        doublings.append(doublings[-1] @ doublings[-1])
    # Then find the most steps after which it hasn't, one binary digit at a time.
    steps = 0
    for exponent in reversed(range(len(doublings) - 1)):
        further = power @ doublings[exponent]
        if not has_mixed(further):
            steps += 2**exponent
            power = further
    return steps + 1
