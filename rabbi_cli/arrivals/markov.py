"""Arrivals whose chances follow a hidden Markov chain."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, WithJsonSchema

from rabbi_cli.arrivals.model import ArrivalModel, ModelSpec, OnePerPeriod
from rabbi_cli.arrivals.source import no_guarantee
from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.chances import chance_rows, distribution
from rabbi_cli.model.markov_chains import mixing_time, spectral_gap, stationary_distribution
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.streams import Streams, pick
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import Amount, ListOrMapping, parse_number
from rabbi_cli.support.tolerances import ROUNDING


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
            transition, chance_rows(self.probabilities, problem.types), self._law(transition)
        )

    def _law(self, transition: Floats) -> Floats:
        states = len(transition)
        if isinstance(self.start, list):
            return distribution(self.start, states, "state", "start")
        if isinstance(self.start, int):
            if not 0 <= self.start < states:
                raise SpecError(f"the chain has the states 0 to {states - 1} only", "start")
            return np.eye(states)[self.start]
        if (law := stationary_distribution(transition)) is None:
            raise SpecError(
                "the chain has no single stationary law, so `start` must be a state or a "
                "distribution, not `stationary`",
                "transition",
            )
        return law


@dataclass(frozen=True, eq=False)
class Markov(OnePerPeriod):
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

    def guarantee(self, horizon: int) -> str:
        if (law := stationary_distribution(self.transition)) is None:
            return no_guarantee("the chain has no single stationary law")
        beta, gap = self.rows.min(), spectral_gap(self.transition, law)
        mixing = mixing_time(self.transition, law)
        figures = f"β = {beta:.4g}, spectral gap = {gap:.4g}, mixing time = {mixing:.12g}"
        if beta == 0:
            return no_guarantee(f"some type has no chance in some state ({figures})")
        stationary = np.allclose(self.start, law, rtol=0, atol=ROUNDING)
        if stationary and gap > 0:
            return (
                f"Proposition 4.5 applies: the chain starts in its stationary law, with {figures}"
            )
        if mixing == np.inf:
            return no_guarantee(f"the chain is periodic and never mixes ({figures})")
        if self.start.max() == 1:
            return f"Proposition 4.7 applies: every trace starts in the same state, with {figures}"
        if stationary:
            return no_guarantee(
                f"the chain has no spectral gap and starts in no fixed state ({figures})"
            )
        return no_guarantee(
            f"the chain starts neither in its stationary law nor in one state ({figures})"
        )
