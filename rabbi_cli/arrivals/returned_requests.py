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

#: The optional columns, in the order of the parts of `Values`.
VALUE_COLUMNS = ("reward", "uses", "duration")
_COLUMNS = ("period", "type", *VALUE_COLUMNS)


class ReturnedRequests(NamedTuple):
    """One episode's requests, sorted by period. Within a period they keep the given order."""

    periods: Ints
    types: Ints
    #: The optional columns that were returned: [N], or [N, width] for several values per request.
    columns: dict[str, Floats]

    @property
    def parts(self) -> ValueParts:
        return ValueParts(*(name in self.columns for name in VALUE_COLUMNS))

    def equals(self, other: "ReturnedRequests") -> bool:
        arrays, others = ([r.periods, r.types, *r.columns.values()] for r in (self, other))
        return self.parts == other.parts and all(map(np.array_equal, arrays, others))


def validated_requests(result: Any, problem: Problem, horizon: int) -> ReturnedRequests:
    """Validate a function's result. A ValueError's message completes "the function returned"."""
    if not (isinstance(result, Mapping) or hasattr(result, "columns")):
        found = "None" if result is None else f"a {type(result).__name__}"
        raise ValueError(f"{found} instead of a mapping or a DataFrame with `period` and `type`")
    names = list(result if isinstance(result, Mapping) else result.columns)
    if not names and not isinstance(result, Mapping):
        # A DataFrame that is built from no records has no columns.
        result, names = dict.fromkeys(_COLUMNS[:2], ()), list(_COLUMNS[:2])
    for name in (name for name in names if name not in _COLUMNS):
        raise ValueError(f"an {unknown('column', name, _COLUMNS)}")
    for name in (name for name in _COLUMNS[:2] if name not in names):
        raise ValueError(f"no column `{name}`")
    columns = {name: _numbers(name, result[name]) for name in names}
    if not (periods := columns["period"]).ndim:
        raise ValueError("a single number as `period` instead of one for each request")
    if len(periods) > MAX_REQUESTS:
        raise ValueError(f"{len(periods):,} requests, which is over the limit of {MAX_REQUESTS:,}")
    columns = {
        name: _shaped(name, column, len(periods), problem) for name, column in columns.items()
    }

    periods, types = columns.pop("period"), columns.pop("type")
    for name, column, stop in (("period", periods, horizon), ("type", types, len(problem.types))):
        wrong = (column != np.rint(column)) | (column < 0) | (column >= stop)
        _refuse(name, column, wrong, f"a whole number from 0 to {stop - 1}")
    for name, column in columns.items():
        if name == "duration":
            _refuse(name, column, column <= 0, "above 0")
        elif not problem.signed or "duration" in columns:
            allowed = "at least 0, except in a `packing` or `custom` problem without durations"
            _refuse(name, column, column < 0, allowed)
    order = periods.argsort(kind="stable")
    columns = {name: column[order] for name, column in columns.items()}
    return ReturnedRequests(periods[order].astype(np.int32), types[order].astype(np.int32), columns)


def _numbers(name: str, column: Any) -> Floats:
    try:
        array = np.asarray(column)
        array = np.array(array.tolist()) if array.dtype == object else array
    except ValueError:
        raise ValueError(f"a column `{name}` whose rows differ in length") from None
    if array.dtype.kind not in "biuf":
        found = repr(array.ravel()[:3].tolist())[:60]
        indices = "; a type is given by its index" if name == "type" else ""
        raise ValueError(f"a column `{name}` that doesn't hold numbers: {found}{indices}")
    return array.astype(float)


def _shaped(name: str, column: Floats, size: int, problem: Problem) -> Floats:
    """Check a column's shape and range. A single number applies to every request."""
    column = np.full(size, column) if not column.ndim else column
    if len(column) != size:
        raise ValueError(f"{size:,} rows of `period`, but {len(column):,} of `{name}`")
    by_resource = name == "uses" or _options_are_resources(problem)
    width = len(problem.resources) if by_resource else problem.has_option.shape[1]
    if size and column.shape[1:] not in ([()] if name in ("period", "type") else [(), (width,)]):
        each = f", or one for each {'resource' if by_resource else 'option'} ({width})"
        wanted = "one number per request" + (each if name in VALUE_COLUMNS else "")
        raise ValueError(f"a column `{name}` with shape {column.shape}; it needs {wanted}")
    _refuse(name, column, ~(np.abs(column) <= LARGEST_NUMBER), "a finite number, at most 1e100")
    return column if size else np.zeros(0)


def _refuse(name: str, column: Floats, wrong: Bools, wanted: str) -> None:
    if wrong.any():
        row, value = np.argwhere(wrong)[0, 0], column[wrong][0]
        raise ValueError(f"{value:g} in row {row} of `{name}`, which must be {wanted}")


def _options_are_resources(problem: Problem) -> bool:
    """Return whether each option is the choice of one resource, as in a matching problem."""
    return set(problem.option_names) <= set(problem.resources)


def values_of(returned: ReturnedRequests, problem: Problem, parts: ValueParts) -> Values:
    """Return these parts of the values. For amounts, each option must list every resource."""
    types, columns = returned.types, returned.columns
    reward, uses, duration = (columns.get(name, np.zeros(0)) for name in VALUE_COLUMNS)
    return Values(
        _by_option(reward, types, problem) if parts.rewards else None,
        _amounts(uses, types, problem) if parts.amounts else None,
        _by_option(whole_periods(duration), types, problem).astype(np.int64)
        if parts.durations
        else None,
    )


def _by_option(column: Floats, types: Ints, problem: Problem) -> Floats:
    if column.ndim == 1:
        column = column[:, None]
    elif _options_are_resources(problem):
        index = dict(zip(problem.resources, range(column.shape[1]), strict=True))
        resources = problem.by_type(np.array([index[name] for name in problem.option_names]))
        column = np.take_along_axis(column, resources[types], axis=1)
    return column * problem.has_option[types]


def _amounts(column: Floats, types: Ints, problem: Problem) -> Floats:
    """Return the amounts that each option of each request takes.

    If a type has only one option, it takes the request's whole row of amounts. Otherwise each
    option takes only the resources that it uses in the spec.
    """
    keeps = problem.by_type(problem.amounts != 0)[types]
    if column.ndim == 1 and len(problem.resources) > 1:
        return column[:, None, None] * keeps
    column = column.reshape(len(types), len(problem.resources))
    has_option = problem.has_option[types]
    if not _options_are_resources(problem):
        keeps |= (has_option & (has_option.sum(axis=1, keepdims=True) == 1))[:, :, None]
    rows = np.arange(len(types))[:, None, None]
    return column[rows, problem.resource_index[problem.type_options[types]]] * keeps
