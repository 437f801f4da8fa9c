"""Arrivals that a user's function draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from rabbi_cli.arrivals.model import ArrivalModel, ModelSpec
from rabbi_cli.arrivals.returned_requests import VALUE_COLUMNS, ReturnedRequests, checked, values_of
from rabbi_cli.arrivals.source import no_guarantee
from rabbi_cli.model.arrays import Floats, offsets
from rabbi_cli.model.distributions import whole_periods
from rabbi_cli.model.history import ExpectedHistory, History
from rabbi_cli.model.own_values import PART_NAMES
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.sample import thinned
from rabbi_cli.model.streams import Role, Streams
from rabbi_cli.model.traces import Traces
from rabbi_cli.model.values import ValueParts, Values
from rabbi_cli.support.errors import EpisodeError, SpecError
from rabbi_cli.support.fields import Name, Untyped
from rabbi_cli.support.user_code import Code, CodeField
from rabbi_cli.support.user_function import call_function, check_repeats, check_signature

#: Trial calls show the function's columns and size. They stop after this many, or after as many
#: requests.
_TRIAL_CALLS, _TRIAL_REQUESTS = 32, 10_000
#: The first of them are made twice, to find a function with random numbers of its own.
_REPEATED_CALLS = 4
#: The sample that stands for `inf` has about this many requests, in a number of episodes within
#: these limits.
_LARGE_SAMPLE, _LARGE_EPISODES = 200_000, (20, 2000)
#: Of requests with their own values, it keeps this many for each that is expected, and more towards
#: the end, so that the second number are still to come in any period.
_KEPT_PER_REQUEST, _KEPT_AHEAD = 16, 1000


class FunctionSpec(ModelSpec):
    """A function sample(rng, horizon, **params), as `file.py:name` or `module:name`."""

    kind: Literal["python"]
    function: CodeField
    params: dict[Name, Untyped] = {}  # noqa: RUF012

    def build(self, problem: Problem) -> ArrivalModel:
        check_signature(self.function, ["rng", "horizon"], self.params)
        return FunctionModel(self.function, self.params, problem)


class _Trial(NamedTuple):
    """What the trial calls at one horizon showed."""

    parts: ValueParts
    most_requests: int
    multiple_per_period: bool
    negative_amounts: bool
    mean_duration: int


@dataclass(frozen=True, eq=False)
class FunctionModel(ArrivalModel):
    function: Code
    params: dict[str, Any]
    problem: Problem
    _trials: dict[int, _Trial] = field(default_factory=dict, compare=False)

    @property
    def type_count(self) -> int:
        return len(self.problem.types)

    @property
    def given(self) -> ValueParts:
        return self._trial(self.problem.horizon).parts

    def multiple_per_period(self, horizon: int) -> bool:
        return self._trial(horizon).multiple_per_period

    def adapt(self, problem: Problem) -> Problem:
        """What the function gives takes the place of the problem's values and distributions."""
        if not any(given := self.given):
            return problem
        if not problem.dynamics.certain:
            cause = (
                f"{self.function} returns values for each request, but those of a "
                f"{problem.dynamics.name} problem are in its spec"
            )
            raise SpecError(cause, "function")
        trial = self._trial(problem.horizon)
        names = [name for name, part in zip(PART_NAMES, given, strict=True) if part]
        problem = replace(
            problem,
            given=given,
            given_negative_amounts=trial.negative_amounts,
            draws=problem.draws and problem.draws.without(*names),
        )
        if given.durations:
            durations = np.full_like(problem.duration, trial.mean_duration)
            problem = replace(problem, duration=durations).unsigned()
            if min(problem.reward.min(), problem.amounts.min()) < 0:
                cause = "returns durations, which don't go with negative rewards or amounts"
                raise SpecError(f"{self.function} {cause}", "function")
        return problem.with_every_resource() if given.amounts else problem

    def check(self, horizon: int) -> None:
        self._trial(horizon)

    def draw(self, horizon: int, streams: Streams) -> Traces:
        episodes, values, given = [], [], self.given
        layout = self.problem.with_every_resource() if given.amounts else self.problem
        # Making the function's modules importable takes longer than a call, so it is done once.
        with self.function.importable():
            for stream in range(len(streams)):
                try:
                    returned = self._call(horizon, streams.generator(stream), given)
                except SpecError as error:
                    raise EpisodeError(stream, error.cause) from None
                episodes.append((returned.periods, returned.types))
                values.append(values_of(returned, layout, given))
        return Traces.of(episodes, Values.joined(values))

    def chances(self, horizon: int, periods: range) -> Floats:
        return self._rates(horizon, self._large_sample(horizon))[periods.start : periods.stop]

    def expected_history(self, problem: Problem) -> History:
        large = self._large_sample(problem.horizon)
        rates = self._rates(problem.horizon, large)
        if not any(self.given):
            return ExpectedHistory(rates)
        order, weight = large.periods.argsort(kind="stable"), 1 / len(large)
        to_come = np.arange(len(order), 0, -1) * weight
        density = np.maximum(_KEPT_PER_REQUEST, _KEPT_AHEAD / to_come)
        kept, weights = thinned(np.full(len(order), weight), density)
        rows = order[kept]
        requests = offsets([len(rows)]), large.periods[rows], large.types[rows]
        return ExpectedHistory(rates, (Traces(*requests, values=large.values.take(rows)), weights))

    def expected_counts(self, horizon: int) -> None:
        """A sample's mean would give no bound."""

    def expected_demand(self, horizon: int) -> None:
        """As for `expected_counts`."""

    def expected_sample_size(self, horizon: int) -> float | None:
        requests = self.max_requests(horizon)
        kept = _KEPT_PER_REQUEST * requests + _KEPT_AHEAD * (
            1 + np.log(_LARGE_SAMPLE / _KEPT_AHEAD)
        )
        return min(kept, self._large_episodes(horizon) * requests) if any(self.given) else None

    def max_requests(self, horizon: int) -> int:
        return self._trial(horizon).most_requests

    def history_requests(self, horizon: int, traces: float) -> float:
        count = self._large_episodes(horizon) if self.is_exact(traces) else traces
        return count * self.max_requests(horizon)

    def guarantee(self, horizon: int) -> str:
        return no_guarantee("the process behind a function is unknown")

    def _call(
        self, horizon: int, rng: np.random.Generator, parts: ValueParts | None
    ) -> ReturnedRequests:
        """An episode that has any requests must have the columns of `parts`."""
        result = call_function(self.function, [rng, horizon], self.params)
        try:
            returned = checked(result, self.problem, horizon)
        except ValueError as error:
            raise SpecError(f"{self.function} returned {error}", "function") from None
        for name, now, before in zip(VALUE_COLUMNS, returned.parts, parts or (), strict=False):
            if now != before and len(returned.types):
                cause = f"returned a column `{name}` for some episodes, but not for all"
                raise SpecError(f"{self.function} {cause}", "function")
        return returned

    def _trial(self, horizon: int) -> _Trial:
        if horizon not in self._trials:
            parts = None if horizon == self.problem.horizon else self.given
            with self.function.importable():
                self._trials[horizon] = _summary(list(self._trial_calls(horizon, parts)))
        return self._trials[horizon]

    def _trial_calls(self, horizon: int, parts: ValueParts | None) -> Iterator[ReturnedRequests]:
        streams, requests = _own_streams(horizon, _TRIAL_CALLS), 0
        for stream in range(_TRIAL_CALLS):
            yield (returned := self._call(horizon, streams.generator(stream), parts))
            if stream < _REPEATED_CALLS:
                again = self._call(horizon, streams.generator(stream), parts)
                check_repeats(self.function, returned.equals(again))
            if (requests := requests + len(returned.types)) >= _TRIAL_REQUESTS:
                return
            parts = returned.parts if len(returned.types) else parts

    def _large_episodes(self, horizon: int) -> int:
        return int(np.clip(_LARGE_SAMPLE / max(self.max_requests(horizon), 1), *_LARGE_EPISODES))

    def _large_sample(self, horizon: int) -> Traces:
        return _large_sample(self, horizon, self._large_episodes(horizon))

    def _rates(self, horizon: int, sample: Traces) -> Floats:
        pairs = sample.periods.astype(np.int64) * self.type_count + sample.types
        counts = np.bincount(pairs, minlength=horizon * self.type_count)
        return counts.reshape(horizon, -1) / len(sample)


@lru_cache(maxsize=1)
def _large_sample(model: ArrivalModel, horizon: int, episodes: int) -> Traces:
    """The next batch, and the next policy, need the same one."""
    try:
        return model.draw(horizon, _own_streams(horizon, episodes))
    except EpisodeError as error:
        raise EpisodeError(None, f"in the large sample for `traces: inf`, {error}") from None


def _own_streams(horizon: int, count: int) -> Streams:
    return Streams.of(0, horizon, np.arange(count), Role.FUNCTION)


def _summary(calls: Sequence[ReturnedRequests]) -> _Trial:
    largest = max(calls, key=lambda returned: len(returned.types))

    def column(name: str) -> Floats:
        return np.concatenate([np.ravel(own.columns.get(name, [])) for own in calls])

    return _Trial(
        parts=largest.parts,
        most_requests=len(largest.types),
        multiple_per_period=any((np.diff(own.periods) == 0).any() for own in calls),
        negative_amounts=bool((column("uses") < 0).any()),
        mean_duration=int(whole_periods(column("duration")).mean())
        if len(column("duration"))
        else 1,
    )
