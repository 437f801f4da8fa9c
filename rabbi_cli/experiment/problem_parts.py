"""Parts shared by the problem blocks: names, capacities and tables, by position or by name."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

from rabbi_cli.model.problem import MAX_RESOURCES, MAX_TYPES
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import (
    Amount,
    Name,
    OneListOrMapping,
    Positive,
    Schema,
    in_order,
    shapes,
)

#: Within these limits, the tables of products by type and by segment fit in a small machine's
#: memory.
_LIMITS = {"type": MAX_TYPES, "resource": MAX_RESOURCES, "product": 1_000, "segment": 1_000}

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
    if "reject" in names:
        raise SpecError("an option can't be named `reject`, which means taking no option", key)


def named(
    names: list[str] | None, values: Any, what: str, key: str, names_key: str = ""
) -> tuple[list[str], list[Any]]:
    """Return the names of the types, resources or other items, and a value for each name.

    By default, the names are the keys or the positions of the values.
    """
    if not 1 <= len(values) <= (limit := _LIMITS[what]):
        raise SpecError(f"has {len(values):,} {what}s; it must have from 1 to {limit:,}", key)
    if names is None:
        names = list(values) if isinstance(values, dict) else list(map(str, range(len(values))))
    elif len(set(names)) < len(names):
        twice = next(name for index, name in enumerate(names) if name in names[:index])
        raise SpecError(f"the name {twice!r} appears twice", names_key or f"{what}s")
    return names, in_order(values, names, what, key)


def capacities(names: list[str] | None, capacity: Row | float) -> dict[str, float]:
    capacity = [capacity] if isinstance(capacity, float) else capacity
    return dict(zip(*named(names, capacity, "resource", "capacity"), strict=True))


def matrix(
    rows: Any,
    row_names: list[str],
    column_names: Iterable[str],
    key: str,
    what: tuple[str, str] = ("type", "resource"),
) -> list[list[float]]:
    """Build a table from rows given by position or by name. A row by name may omit its zeros."""
    columns, pairs = list(column_names), keyed(rows, row_names, what[0], key)
    return [in_order(row, columns, what[1], key, row_key, default=0.0) for row_key, row in pairs]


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
    if uses is None and len(capacity) > 1:
        raise SpecError(
            "this key is missing, and it is required when there are several resources", "uses"
        )
    return matrix([[1.0]] * len(types) if uses is None else uses, types, capacity, "uses")
