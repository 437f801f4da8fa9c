"""Which cells of a grid a policy can run, and how much memory it needs for them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.forecast import MAX_TABLE
from rabbi_cli.forecasting.forecaster import FORECASTER
from rabbi_cli.model.problem import Problem
from rabbi_cli.relaxations.program import column_entries, timed_nonzeros
from rabbi_cli.relaxations.timed import LP_ENTRIES_PER_REQUEST
from rabbi_cli.solvers.protocol import suits_dense

#: The fixed overhead, in bytes, of each LP that HiGHS and this package keep in memory.
MODEL_BYTES = 1e6
#: The bytes that HiGHS and this package use for each nonzero of a time-indexed LP.
_NONZERO_BYTES = 150
FLOAT_BYTES = 8
#: The bytes for a column of an LP on a sample: with one option, a fixed part and a part for each
#: resource; with several options, in all.
_COLUMN_BYTES = 100
_COLUMN_BYTES_PER_RESOURCE = 50
_COLUMN_BYTES_WITH_OPTIONS = 1000
#: The bytes for each bin and type of a forecast, and for each per-request value that it keeps.
_FORECAST_BIN_BYTES = 48
_SEEN_VALUE_BYTES = 32


@dataclass(frozen=True)
class CellSize:
    """The size of a cell of the grid, from which a policy decides whether it can run the cell."""

    problem: Problem
    requests: int  #: the maximum number in one episode
    history_requests: float  #: the maximum number in one episode's history
    demand_entries: float  #: about how many (period, type) pairs have demand in a history
    exact: bool  #: whether the history is a model's expectation
    multiple_per_period: bool  #: whether a period may have several requests
    #: The share of the requests in each quarter of the horizon, if a log records them.
    quarters: tuple[float, ...] = ()
    #: About how many requests `History.sample` has, if there are per-request values.
    sample_size: float = 0


class Memory(NamedTuple):
    """An estimate of the bytes that a policy needs."""

    per_episode: float = 0.0
    per_batch: float = 0.0


def unsupported(
    problem: Problem,
    *,
    offers: bool = False,
    durations: bool | None = None,
    integral: bool = False,
    needs_fixed_values: bool = False,
    needs_falling_stock: bool = False,
) -> str | None:
    """Return the reason why a policy with these requirements can't run a problem, or None.

    Calendars are never supported. Outcomes must be deterministic, except that `offers` allows
    pricing and choice. `durations` requires a problem with durations if True, or without them if
    False. The other flags require amounts with a common divisor, values that are fixed for each
    type, and no option that adds stock.
    """
    supports_dynamics = problem.dynamics.certain or (offers and problem.dynamics.customers)
    if not supports_dynamics:
        return f"it doesn't support {problem.dynamics.name} problems"
    if problem.on_calendar:
        return "it doesn't support calendars"
    if durations is not None and problem.reusable != durations:
        return f"it needs a problem {'with' if durations else 'without'} durations"
    if needs_fixed_values and (problem.has_own_values or problem.hidden_durations):
        return "it doesn't support per-request values"
    if integral and problem.own_values.amounts:
        return "it doesn't support per-request amounts"
    if needs_falling_stock and problem.adds_stock:
        return "it assumes that no option adds stock"
    if integral and np.isnan(problem.amount_unit).any():
        return "it needs integer amounts, in some unit of each resource"
    return None


def unused_in_one_period(size: CellSize, parameter: str) -> dict[str, str]:
    """Return a parameter that acts only between periods, with the reason, if there is just one."""
    if size.problem.horizon == 1:
        return {parameter: "it acts only between periods, and the horizon is 1"}
    return {}


def has_lp_per_episode(problem: Problem) -> bool:
    """Whether RABBI's LP is built on an episode's own history, so that episodes can't share it."""
    return problem.reusable or problem.has_own_values


def has_large_lp(problem: Problem) -> bool:
    """Whether the LP on the problem's types is too large for dense arrays.

    No decision may depend on the number of undeclared types, so with those the answer is no.
    """
    rows = len(problem.resources) + int(np.count_nonzero(problem.option_counts > 1))
    return problem.types_declared and not suits_dense(rows, len(problem.reward))


def lp_bytes(size: CellSize) -> float:
    """Estimate the bytes needed for one episode's copy of the LP that RABBI re-solves."""
    if not size.problem.reusable:
        return sample_lp_bytes(size)
    return MODEL_BYTES + _NONZERO_BYTES * timed_lp_nonzeros(size)


def timed_lp_nonzeros(size: CellSize) -> float:
    """Estimate the nonzeros of RABBI's time-indexed LP. Without durations there is none."""
    if not size.problem.reusable:
        return 0
    if not size.sample_size:
        entries = size.demand_entries
    elif size.exact:
        entries = size.demand_entries + LP_ENTRIES_PER_REQUEST * size.requests
    else:
        entries = size.sample_size
    return timed_nonzeros(size.problem, entries)


def sample_lp_bytes(size: CellSize) -> float:
    """Estimate the bytes needed for one LP with a type for each request in the history."""
    if not size.sample_size:
        return 0
    options = size.problem.max_options
    if options == 1:
        column = _COLUMN_BYTES + _COLUMN_BYTES_PER_RESOURCE * len(size.problem.resources)
    else:
        column = _COLUMN_BYTES_WITH_OPTIONS
    return size.sample_size * options * column + MODEL_BYTES


def forecast_bytes(size: CellSize) -> float:
    """Estimate the bytes needed for one episode's forecast."""
    problem = size.problem
    bins = FORECASTER.bins.count(problem)
    values = _SEEN_VALUE_BYTES * column_entries(problem) * size.requests
    return _FORECAST_BIN_BYTES * bins * len(problem.types) + values


def forecast_skip_reason(size: CellSize, bins: int = 1) -> str | None:
    """Return a skip reason if a forecast with a row for every period would be too large.

    `bins` is the number of bins into which the forecast splits each type.
    """
    problem = size.problem
    types_with_demand = min(len(problem.types), size.demand_entries)
    if problem.horizon * bins * types_with_demand > MAX_TABLE:
        return f"its forecast would have over {MAX_TABLE:.0e} entries"
    return None


def scenarios_skip_reason(size: CellSize, scenarios: int) -> str | None:
    """Return a skip reason if so many scenarios would be too large."""
    problem = size.problem
    options = max(len(problem.reward), size.sample_size * problem.max_options)
    if scenarios * max(size.requests, problem.horizon, options) > MAX_TABLE:
        return f"its scenarios would have over {MAX_TABLE:.0e} entries"
    return None
