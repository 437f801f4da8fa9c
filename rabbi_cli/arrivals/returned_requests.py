"""Check the episode that a user's function returned, and convert it to per-request values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.model.distributions import whole_periods
from rabbi_cli.model.problem import MAX_REQUESTS, Problem
from rabbi_cli.model.requests import ValueParts, Values
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.errors import unknown
from rabbi_cli.support.fields import LARGEST_NUMBER

_REQUIRED_COLUMNS = ("period", "type")
#: The optional columns, in the order of the parts of `Values`.
VALUE_COLUMNS = ("reward", "uses", "duration")
_COLUMNS = (*_REQUIRED_COLUMNS, *VALUE_COLUMNS)
#: A message shows this many entries of a column that doesn't hold numbers, in this many characters.
_SHOWN_ENTRIES = 3
_SHOWN_LENGTH = 60


class ReturnedRequests(NamedTuple):
    """One episode's requests, sorted by period. Within a period they keep the given order."""

    periods: Ints
    types: Ints
    #: The optional columns that were returned: [N], or [N, width] for several values per request.
    columns: dict[str, Floats]

    @property
    def parts(self) -> ValueParts:
        """Which parts of the values have a column."""
        return ValueParts(*(name in self.columns for name in VALUE_COLUMNS))

    def column(self, name: str) -> Floats:
        """Return an optional column. An episode without requests may have left it out."""
        return self.columns.get(name, np.zeros(0))

    def equals(self, other: "ReturnedRequests") -> bool:
        """Whether another call returned the same columns with the same values."""
        mine = [self.periods, self.types, *self.columns.values()]
        theirs = [other.periods, other.types, *other.columns.values()]
        return self.parts == other.parts and all(map(np.array_equal, mine, theirs))


def validated_requests(result: Any, problem: Problem, horizon: int) -> ReturnedRequests:
    """Validate a function's result. A ValueError's message completes "the function returned"."""
    columns = {name: _numbers(name, column) for name, column in _columns_of(result).items()}
    size = _request_count(columns["period"])
    columns = {name: _shaped(name, column, size, problem) for name, column in columns.items()}
    periods = columns.pop("period")
    types = columns.pop("type")
    _check_indices("period", periods, horizon)
    _check_indices("type", types, len(problem.types))
    _check_signs(columns, problem)

    order = periods.argsort(kind="stable")
    return ReturnedRequests(
        periods=periods[order].astype(np.int32),
        types=types[order].astype(np.int32),
        columns={name: column[order] for name, column in columns.items()},
    )


def _columns_of(result: Any) -> dict[str, Any]:
    """Return the columns of a mapping or a DataFrame, once their names are checked."""
    if isinstance(result, Mapping):
        names = list(result)
    elif hasattr(result, "columns"):
        names = list(result.columns)
        if not names:
            # A DataFrame that is built from no records has no columns.
            return dict.fromkeys(_REQUIRED_COLUMNS, ())
    else:
        found = "None" if result is None else f"a {type(result).__name__}"
        raise ValueError(f"{found} instead of a mapping or a DataFrame with `period` and `type`")
    for name in names:
        if name not in _COLUMNS:
            raise ValueError(f"an {unknown('column', name, _COLUMNS)}")
    for name in _REQUIRED_COLUMNS:
        if name not in names:
            raise ValueError(f"no column `{name}`")
    return {name: result[name] for name in names}


def _numbers(name: str, column: Any) -> Floats:
    try:
        array = np.asarray(column)
        if array.dtype == object:
            # A DataFrame's column may hold a list or an array in each row.
            array = np.array(array.tolist())
    except ValueError:
        raise ValueError(f"a column `{name}` whose rows differ in length") from None
    if array.dtype.kind not in "biuf":
        found = repr(array.ravel()[:_SHOWN_ENTRIES].tolist())[:_SHOWN_LENGTH]
        hint = "; a type is given by its index" if name == "type" else ""
        raise ValueError(f"a column `{name}` that doesn't hold numbers: {found}{hint}")
    return array.astype(float)


def _request_count(periods: Floats) -> int:
    if not periods.ndim:
        raise ValueError("a single number as `period` instead of one for each request")
    if len(periods) > MAX_REQUESTS:
        raise ValueError(f"{len(periods):,} requests, which is over the limit of {MAX_REQUESTS:,}")
    return len(periods)


def _shaped(name: str, column: Floats, size: int, problem: Problem) -> Floats:
    """Check a column's shape and range. A single number applies to every request."""
    if not column.ndim:
        column = np.full(size, column)
    if len(column) != size:
        raise ValueError(f"{size:,} rows of `period`, but {len(column):,} of `{name}`")
    if not size:
        return np.zeros(0)
    if column.ndim > 1:
        _check_width(name, column, problem)
    _refuse(name, column, ~(np.abs(column) <= LARGEST_NUMBER), "a finite number, at most 1e100")
    return column


def _check_width(name: str, column: Floats, problem: Problem) -> None:
    """Check a column that has several numbers for each request."""
    cause = f"a column `{name}` with shape {column.shape}; it needs one number per request"
    if name in _REQUIRED_COLUMNS:
        raise ValueError(cause)
    if name == "uses" or _options_are_resources(problem):
        each = "resource"
        width = len(problem.resources)
    else:
        each = "option"
        width = problem.max_options
    if column.shape[1:] != (width,):
        raise ValueError(f"{cause}, or one for each {each} ({width})")


def _check_indices(name: str, column: Floats, stop: int) -> None:
    is_wrong = (column != np.rint(column)) | (column < 0) | (column >= stop)
    _refuse(name, column, is_wrong, f"a whole number from 0 to {stop - 1}")


def _check_signs(columns: Mapping[str, Floats], problem: Problem) -> None:
    may_be_negative = problem.signed and "duration" not in columns
    for name, column in columns.items():
        if name == "duration":
            _refuse(name, column, column <= 0, "above 0")
        elif not may_be_negative:
            wanted = "at least 0, except in a `packing` or `custom` problem without durations"
            _refuse(name, column, column < 0, wanted)


def _refuse(name: str, column: Floats, is_wrong: Bools, wanted: str) -> None:
    """Raise a ValueError that names the first wrong entry of a column, if it has one."""
    if is_wrong.any():
        row = np.argwhere(is_wrong)[0, 0]
        value = column[is_wrong][0]
        raise ValueError(f"{value:g} in row {row} of `{name}`, which must be {wanted}")


def _options_are_resources(problem: Problem) -> bool:
    """Return whether each option is the choice of one resource, as in a matching problem."""
    return set(problem.option_names) <= set(problem.resources)


def values_of(returned: ReturnedRequests, problem: Problem, parts: ValueParts) -> Values:
    """Return these parts of the values. For amounts, each option must list every resource."""
    rewards = amounts = durations = None
    if parts.rewards:
        rewards = _by_option(returned.column("reward"), returned.types, problem)
    if parts.amounts:
        amounts = _amounts(returned.column("uses"), returned.types, problem)
    if parts.durations:
        periods = whole_periods(returned.column("duration"))
        durations = _by_option(periods, returned.types, problem).astype(np.int64)
    return Values(rewards, amounts, durations)


def _by_option(column: Floats, types: Ints, problem: Problem) -> Floats:
    """[N, p] a column's value for each option of each request, and 0 where it has no option."""
    if column.ndim == 1:
        column = column[:, None]
    elif _options_are_resources(problem):
        index = {name: resource for resource, name in enumerate(problem.resources)}
        option_resource = np.array([index[name] for name in problem.option_names])
        column = np.take_along_axis(column, problem.by_type(option_resource)[types], axis=1)
    return np.where(problem.has_option[types], column, 0.0)


def _amounts(column: Floats, types: Ints, problem: Problem) -> Floats:
    """[N, p, q] the amounts that each option of each request takes.

    If a type has only one option, it takes the request's whole row of amounts. Otherwise each
    option takes only the resources that it uses in the spec.
    """
    is_taken = problem.by_type(problem.amounts != 0)[types]
    if column.ndim == 1 and len(problem.resources) > 1:
        return np.where(is_taken, column[:, None, None], 0.0)
    if not _options_are_resources(problem):
        has_option = problem.has_option[types]
        is_only_option = has_option & (has_option.sum(axis=1, keepdims=True) == 1)
        is_taken |= is_only_option[:, :, None]
    by_resource = column.reshape(len(types), len(problem.resources))
    requests = np.arange(len(types))[:, None, None]
    resources = problem.resource_index[problem.type_options[types]]
    return np.where(is_taken, by_resource[requests, resources], 0.0)
