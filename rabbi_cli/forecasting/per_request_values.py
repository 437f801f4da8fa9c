"""Draw per-request values, and convert requests that have such values into fixed types.

A request's own values replace its type's. They are either drawn from the problem's distributions,
or given by a log or a user's function.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.distributions import FIXED
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import NO_VALUE_PARTS, Requests, ValueParts, Values
from rabbi_cli.support.arrays import Ints, spans
from rabbi_cli.support.streams import Streams

#: How many values are drawn at a time, which bounds the working memory.
_BLOCK = 2**18


def type_values(problem: Problem, types: Ints, parts: ValueParts) -> Values:
    """Return the types' values for the given parts. A random value is replaced by its mean."""
    return Values(
        rewards=problem.by_type(problem.reward)[types] if parts.rewards else None,
        amounts=problem.by_type(problem.amounts)[types] if parts.amounts else None,
        durations=problem.by_type(problem.duration)[types] if parts.durations else None,
    )


def seen_values(problem: Problem, requests: Requests) -> Values:
    """Return the values in which these requests may differ from their types."""
    parts = problem.own_values
    return Values(
        rewards=requests.rewards if parts.rewards else None,
        amounts=requests.amounts if parts.amounts else None,
        durations=requests.durations if parts.durations else None,
    )


def with_drawn_values(
    problem: Problem, traces: Traces, streams: Streams, hidden_durations: bool
) -> Traces:
    """Add random values to the traces, from each episode's stream.

    A random duration is hidden from the policy until it ends. It is drawn only if
    `hidden_durations` is true, which is for the environment.
    """
    draws = problem.draws
    if draws is None:
        return traces
    episode, request = spans(traces.starts[:-1], traces.starts[1:])
    number_in_episode = request - traces.starts[episode]
    request_streams = streams[episode].child(number_in_episode)

    def draw_part(means: NDArray[Any], distribution: Ints) -> NDArray[Any]:
        """Draw one part of each request's values, from the options' means and distributions."""
        values = problem.by_type(means)[traces.types]
        distribution_by_type = problem.by_type(distribution, padding=FIXED)
        block_size = max(1, _BLOCK // distribution_by_type[0].size)
        for first in range(0, len(values), block_size):
            block = slice(first, first + block_size)
            index = distribution_by_type[traces.types[block]]
            # Each distribution has one number in (0, 1), so options that share it share the draw.
            uniform = request_streams[block].open_uniform(index)
            values[block] = draws.quantile(index, uniform, values[block])
        return values

    rewards, amounts, durations = traces.values
    if problem.drawn.rewards:
        rewards = draw_part(problem.reward, draws.reward)
    if problem.drawn.amounts:
        amounts = draw_part(problem.amounts, draws.amounts)
    if problem.drawn.durations and hidden_durations:
        durations = draw_part(problem.duration, draws.duration)
    return replace(traces, values=Values(rewards, amounts, durations))


def values_with_logged_rewards(problem: Problem, traces: Traces) -> Values:
    """Return the traces' values, with the rewards that a log gives in place of any others."""
    if traces.rewards is None:
        return traces.values
    others = traces.values.rewards
    if others is None:
        others = problem.by_type(problem.reward)[traces.types]
    logged = traces.rewards[:, None]
    is_logged = problem.has_option[traces.types] & ~np.isnan(logged)
    return traces.values._replace(rewards=np.where(is_logged, logged, others))


class DistinctRequests(NamedTuple):
    """A numbering in which requests with the same type and values have the same number."""

    by_key: dict[bytes, int]  #: the number for each key from `Values.keys`
    numbers: Ints  #: each request's number
    firsts: Ints  #: the first request with each number


def distinct_requests(types: Ints, values: Values) -> DistinctRequests:
    """Number the distinct requests in order of first appearance."""
    by_key: dict[bytes, int] = {}
    numbers = np.array([by_key.setdefault(key, len(by_key)) for key in values.keys(types)], int)
    _, firsts = np.unique(numbers, return_index=True)
    return DistinctRequests(by_key, numbers, firsts)


def with_type_per_request(problem: Problem, types: Ints, values: Values) -> Problem:
    """Return the problem with a fixed type for each request.

    Durations that aren't given stay hidden.
    """
    has_option = problem.has_option[types]
    split = problem.only_types(types).without_draws(values.parts)
    return replace(
        split,
        reward=split.reward if values.rewards is None else values.rewards[has_option],
        amounts=split.amounts if values.amounts is None else values.amounts[has_option],
        duration=split.duration if values.durations is None else values.durations[has_option],
        given=NO_VALUE_PARTS,
        # Requests of one type would otherwise break their ties alike.
        tie_keys=np.arange(len(split.reward)),
        # The new types come from these requests alone, so a decision may depend on all of them.
        types_declared=True,
    )
