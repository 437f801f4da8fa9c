"""Problems whose values are listed for each type and resource, by position or by name."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

from rabbi_cli.model.problem import MAX_RESOURCES, MAX_TYPES
from rabbi_cli.support.errors import SpecError, unknown
from rabbi_cli.support.fields import (
    Amount,
    Name,
    OneListOrMapping,
    Positive,
    Schema,
    check_length,
    in_order,
    shapes,
)

#: Within these limits, the tables of products by type and by segment fit in a small machine's
#: memory.
_LIMITS = {"type": MAX_TYPES, "resource": MAX_RESOURCES, "product": 1_000, "segment": 1_000}
#: The most entries of a table that is held with its zeros.
_MAX_MATRIX_ENTRIES = 20_000_000

Row = Sequence[float] | Mapping[str, float]
OneOrEachAmount = Annotated[
    OneListOrMapping[Amount],
    shapes("<one>", "<list>", "<map>", expected="a number, or one for each resource"),
]


class ListedProblem(Schema):
    """A problem whose types and resources are given by lists, with optional names."""

    horizon: Positive
    types: list[Name] | None = None
    resources: list[Name] | None = None


def check_option_names(names: list[str], key: str) -> None:
    """Raise a SpecError if an option has the name that stands for a rejection."""
    if "reject" in names:
        raise SpecError("an option can't be named `reject`, which means taking no option", key)


def named(
    names: list[str] | None, values: Any, what: str, key: str, names_key: str = ""
) -> tuple[list[str], list[Any]]:
    """Return the names of the types, resources or other items, and a value for each name.

    By default, the names are the keys or the positions of the values. `key` is the spec's key for
    the values. `names_key` is that for the names, if it isn't the plural of `what`.
    """
    limit = _LIMITS[what]
    if not 1 <= len(values) <= limit:
        raise SpecError(f"has {len(values):,} {what}s; it must have from 1 to {limit:,}", key)
    if names is None:
        names = list(values) if isinstance(values, dict) else list(map(str, range(len(values))))
    seen = set()
    for name in names:
        if name in seen:
            raise SpecError(f"the name {name!r} appears twice", names_key or f"{what}s")
        seen.add(name)
    return names, in_order(values, names, what, key)


def capacities(names: list[str] | None, capacity: Row | float) -> dict[str, float]:
    """Return each resource's capacity by its name. A single number means one resource."""
    given = [capacity] if isinstance(capacity, float) else capacity
    resources, amounts = named(names, given, "resource", "capacity")
    return dict(zip(resources, amounts, strict=True))


def matrix(
    rows: Any,
    row_names: list[str],
    column_names: Iterable[str],
    key: str,
    row_is: str = "type",
    column_is: str = "resource",
) -> list[list[float]]:
    """Build a table from rows given by position or by name. A row by name may omit its zeros."""
    columns = list(column_names)
    if len(row_names) * len(columns) > _MAX_MATRIX_ENTRIES:
        size = f"{len(row_names):,} {row_is}s × {len(columns):,} {column_is}s"
        raise SpecError(f"{size} are over the limit of {_MAX_MATRIX_ENTRIES:,}", key)
    table = []
    for row_key, row in keyed(rows, row_names, row_is, key):
        table.append(in_order(row, columns, column_is, key, row_key, default=0.0))
    return table


def sparse_rows(
    rows: Any, types: list[str], resources: Iterable[str], key: str
) -> list[dict[int, Any]]:
    """Like `matrix`, but each type's row maps a resource's index to its value, and omits zeros."""
    index_of = {name: index for index, name in enumerate(resources)}
    table = []
    for row_key, row in keyed(rows, types, "type", key):
        if isinstance(row, Mapping):
            for name in row:
                if name not in index_of:
                    raise SpecError(unknown("resource", name, index_of), key, row_key, name)
            values = {index_of[name]: value for name, value in row.items()}
        else:
            check_length(row, len(index_of), "resource", key, row_key)
            values = dict(enumerate(row))
        table.append({index: values[index] for index in sorted(values) if values[index]})
    return table


def keyed(values: Any, names: list[str], what: str, key: str) -> list[tuple[str | int, Any]]:
    """Return, for each name, the key or position of its value in the spec, and the value."""
    return list(zip(value_keys(values, names), in_order(values, names, what, key), strict=True))


def value_keys(values: Any, names: list[str]) -> Sequence[str | int]:
    """Return the key or position of each name's value in the spec."""
    return names if isinstance(values, dict) else range(len(names))


def uses_or_one_unit(
    uses: Any, types: list[str], capacity: Mapping[str, float]
) -> list[list[float]]:
    """Return the amounts [n][d]. With one resource, `uses` may be omitted and defaults to 1."""
    if uses is not None:
        return matrix(uses, types, capacity, "uses")
    if len(capacity) > 1:
        raise SpecError(
            "this key is missing, and it is required when there are several resources", "uses"
        )
    return [[1.0] for _ in types]
