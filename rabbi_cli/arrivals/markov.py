"""Arrivals whose probabilities follow a hidden Markov chain."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, WithJsonSchema

from rabbi_cli.arrivals.model import ArrivalModel, ModelSpec, OnePerPeriod
from rabbi_cli.arrivals.source import no_guarantee
from rabbi_cli.model.markov_chains import mixing_time, spectral_gap, stationary_distribution
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import Amount, ListOrMapping, parse_number
from rabbi_cli.support.probabilities import distribution, probability_rows
from rabbi_cli.support.streams import Streams, pick
from rabbi_cli.support.tolerances import ROUNDING


def _start(value: Any) -> str | int | list[float]:
    if isinstance(value, list):
        return TypeAdapter(list[Amount]).validate_python(value)
    if value == "stationary":
        return "stationary"
    if isinstance(state := parse_number(str(value)), int):
        return state
    raise ValueError("expected `stationary`, a state's number, or a probability for each state")


class MarkovSpec(ModelSpec):
    """A hidden Markov chain picks each period's probabilities. Each trace has its own chain."""

    kind: Literal["markov"]
    transition: list[list[Amount]] = Field(min_length=1)
    probabilities: list[ListOrMapping[Amount]]
    start: Annotated[
        str | int | list[float],
        PlainValidator(_start),
        WithJsonSchema({"anyOf": [{"const": "stationary"}, {"type": ["integer", "array"]}]}),
    ] = "stationary"

    def build(self, problem: Problem) -> ArrivalModel:
        states = len(self.transition)
        rows = enumerate(self.transition)
        transition = np.array([distribution(p, states, "state", "transition", v) for v, p in rows])
        if len(self.probabilities) != states:
            cause = f"needs one row for each state ({states}), but has {len(self.probabilities)}"
            raise SpecError(cause, "probabilities")
        return Markov(
            transition,
            probability_rows(self.probabilities, problem.types),
            self._start_distribution(transition),
        )

    def _start_distribution(self, transition: Floats) -> Floats:
        states = len(transition)
        if isinstance(self.start, list):
            return distribution(self.start, states, "state", "start")
        if isinstance(self.start, int):
            if not 0 <= self.start < states:
                raise SpecError(f"the chain has the states 0 to {states - 1} only", "start")
            return np.eye(states)[self.start]
        if (stationary := stationary_distribution(transition)) is None:
            raise SpecError(
                "the chain has no unique stationary distribution, so `start` must be a state or a "
                "distribution, not `stationary`",
                "transition",
            )
        return stationary


@dataclass(frozen=True, eq=False)
class Markov(OnePerPeriod):
    transition: Floats
    rows: Floats
    start: Floats

    @property
    def type_count(self) -> int:
        return self.rows.shape[1]

    def rates(self, horizon: int, periods: range) -> Floats:
        marginals = (self.start @ np.linalg.matrix_power(self.transition, periods.start))[None]
        power = self.transition
        while len(marginals) < len(periods):
            marginals, power = np.vstack([marginals, marginals @ power]), power @ power
        return marginals[: len(periods)] @ self.rows

    def sample(self, horizon: int, streams: Streams) -> Ints:
        grid, moves = self.empty_grid(horizon, streams), streams.child(0)
        # The initial distribution is the row of an extra state, which the chain leaves in period 0.
        edges = np.vstack([self.transition, self.start]).cumsum(axis=1)[:, :-1]
        state = np.full(len(streams), len(self.start))
        for periods in self.blocks(horizon, len(streams)):
            states = np.empty((len(streams), len(periods)), np.int64)
            for offset, uniform in enumerate(moves.block(periods).T):
                state = states[:, offset] = (uniform[:, None] >= edges[state]).sum(axis=1)
            grid[:, periods.start : periods.stop] = pick(self.rows, states, streams.block(periods))
        return grid

    def guarantee(self, horizon: int) -> str:
        if (stationary := stationary_distribution(self.transition)) is None:
            return no_guarantee("the chain has no unique stationary distribution")
        beta, gap = self.rows.min(), spectral_gap(self.transition, stationary)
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
