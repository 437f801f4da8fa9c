"""The `sweep` of a spec: its axes, and the changes that each of its points makes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from rabbi_cli.experiment.document import Location, MappingNode
from rabbi_cli.experiment.import_flags import import_key_message
from rabbi_cli.support.errors import SpecError, under_keys
from rabbi_cli.support.fields import UnquotedText, is_null, untyped_value
from rabbi_cli.support.formatting import format_value

_NOT_SWEPT = ("name", "description", "confidence", "sweep", "scaling", "traces", "import")
#: A value in an axis's column of the result tables.
Value = int | float | str
#: A dotted key, its value, and where that was written.
Edit = tuple[str, Any, Location]


@dataclass(frozen=True)
class Axis:
    name: str
    #: The edits that each value of the axis makes.
    values: dict[Value, list[Edit]]


def sweep_axes(root: MappingNode, taken: Sequence[str]) -> list[Axis]:
    sweep = root.get("sweep")
    if is_null(sweep):
        return []
    if not isinstance(sweep, MappingNode):
        raise SpecError("expected a mapping from dotted keys to their values", "sweep")
    axes = []
    for name, given in sweep.items():
        with under_keys("sweep", name):
            values = list(_axis_values(name, given, sweep.locations[name]))
            if not values:
                raise SpecError("an axis needs at least one value")
            if len(dict(values)) < len(values):
                raise SpecError("a value appears twice")
            for key in (key for _, edits in values for key, _, _ in edits):
                if key.partition(".")[0] in _NOT_SWEPT or key == "instances":
                    why = f": {import_key_message(root, key)}" if key.startswith("import.") else ""
                    raise SpecError(f"{key} can't be swept{why}")
            if name in taken:
                raise SpecError("the result tables have a column with this name; rename the axis")
            axes.append(Axis(str(name), dict(values)))
    return axes


def _axis_values(name: str, given: Any, location: Location) -> Iterator[tuple[Value, list[Edit]]]:
    if not isinstance(given, MappingNode):
        for value in given if isinstance(given, list) else [given]:
            yield column_value(value), [(name, value, location)]
        return
    for label, edits in given.items():
        edits = MappingNode() if is_null(edits) else edits
        if not isinstance(edits, MappingNode):
            raise SpecError(
                "expected a mapping from dotted keys to their values at this point", label
            )
        yield (
            column_value(UnquotedText(label)),
            [(k, v, edits.locations[k]) for k, v in edits.items()],
        )


def column_value(value: Any) -> Value:
    value = untyped_value(value)
    return value if type(value) in (int, float) else format_value(value)


def swept_keys(axes: Sequence[Axis]) -> set[str]:
    return {key for axis in axes for edits in axis.values.values() for key, _, _ in edits}


def sweep_points(axes: Sequence[Axis]) -> Iterator[tuple[dict[str, Value], list[Edit]]]:
    for values in product(*(axis.values for axis in axes)):
        pairs = list(zip(axes, values, strict=True))
        yield {a.name: v for a, v in pairs}, [edit for a, v in pairs for edit in a.values[v]]
