"""Draw per-request values, and convert requests that have such values into fixed types."""

from dataclasses import replace
from typing import Any

import numpy as np

from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import NO_VALUE_PARTS, Requests, ValueParts, Values
from rabbi_cli.support.arrays import Floats, Ints, spans
from rabbi_cli.support.streams import Streams

#: How many values are drawn at a time, which bounds the working memory.
_BLOCK = 2**18
#: The names that `Problem` and `Draws` have for the parts of `Values`.
PART_NAMES = ("reward", "amounts", "duration")


def type_values(problem: Problem, types: Ints, parts: ValueParts) -> Values:
    """The types' values for the given parts. A random value is replaced by its mean."""
    pairs = zip(PART_NAMES, parts, strict=True)
    tables = (problem.by_type(getattr(problem, name)) if wanted else None for name, wanted in pairs)
    return Values(*tables).take(types)


def seen_values(problem: Problem, requests: Requests) -> Values:
    """The per-request values of these requests."""
    parts: list[Any] = [requests.rewards, requests.amounts, requests.durations]
    pairs = zip(parts, problem.own_values, strict=True)
    return Values(*(part if per_request else None for part, per_request in pairs))


def with_drawn_values(problem: Problem, traces: Traces, streams: Streams, hidden: bool) -> Traces:
    """Add random values to the traces, from each episode's stream.

    With `hidden`, the hidden durations are drawn too.
    """
    if (draws := problem.draws) is None:
        return traces
    wanted = problem.drawn._replace(durations=problem.drawn.durations and hidden)
    parts: list[Any] = list(type_values(problem, traces.types, wanted))
    episode, row = spans(traces.starts[:-1], traces.starts[1:])
    requests = streams[episode].child(row - traces.starts[episode])
    for name, values in zip(PART_NAMES, parts, strict=True):
        if values is not None:
            table = problem.by_type(getattr(draws, name), padding=-1)
            size = max(1, _BLOCK // table[0].size)
            for block in (slice(first, first + size) for first in range(0, len(row), size)):
                index = table[traces.types[block]]
                values[block] = draws.quantile(
                    index, requests[block].open_uniform(index), values[block]
                )
    pairs = zip(traces.values, parts, strict=True)
    parts = [old if new is None else new for old, new in pairs]
    return replace(traces, values=Values(*parts))


def with_logged_rewards(problem: Problem, traces: Traces) -> Values:
    """The traces' values, with the rewards that a log gives in place of any others."""
    if traces.rewards is None:
        return traces.values
    rewards: Floats | None = traces.values.rewards
    rewards = problem.by_type(problem.reward)[traces.types] if rewards is None else rewards
    logged = problem.has_option[traces.types] & ~np.isnan(traces.rewards)[:, None]
    return traces.values._replace(rewards=np.where(logged, traces.rewards[:, None], rewards))


def distinct_requests(types: Ints, values: Values) -> tuple[dict[bytes, int], Ints, Ints]:
    """Number the distinct requests in order of first appearance.

    Returns a mapping from `Values.keys` to numbers, each request's number, and the index of the
    first request with each number.
    """
    numbers: dict[bytes, int] = {}
    number = np.array([numbers.setdefault(key, len(numbers)) for key in values.keys(types)], int)
    return numbers, number, np.unique(number, return_index=True)[1]


def with_type_per_request(problem: Problem, types: Ints, values: Values) -> Problem:
    """The problem with a fixed type for each request. Durations that aren't given stay hidden."""
    part, has_option = problem.only_types(types), problem.has_option[types]
    pairs = zip(PART_NAMES, values, strict=True)
    fixed: dict[str, Any] = {name: array[has_option] for name, array in pairs if array is not None}
    return replace(
        part,
        **fixed,
        draws=part.draws and part.draws.without(*fixed),
        given=NO_VALUE_PARTS,
        tie_keys=np.arange(len(part.reward)),
        types_declared=True,
    )
