"""The `sweep` of a spec: its axes, and the changes that each of its points makes."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, Self

from rabbi_cli.experiment.document import Location, MappingNode
from rabbi_cli.experiment.import_flags import import_key_message
from rabbi_cli.support.errors import SpecError, under_keys
from rabbi_cli.support.fields import UnquotedText, is_null, listed, untyped_value
from rabbi_cli.support.formatting import format_value

#: The top-level keys that no point of a sweep may change, nor anything under them.
_NOT_SWEPT = ("name", "description", "confidence", "sweep", "scaling", "traces", "import")
#: A value in an axis's column of the result tables.
Value = int | float | str


class Edit(NamedTuple):
    """A dotted key of the spec, the value that it is set to, and where that was written."""

    key: str
    value: Any
    location: Location

    @property
    def top_key(self) -> str:
        """The top-level key under which the edit changes something."""
        return self.key.partition(".")[0]


class Point(NamedTuple):
    """A value for each axis of a sweep, and all the edits that those values make."""

    values: dict[str, Value]
    edits: list[Edit]


#: The edits that each value of an axis makes.
Axis = dict[Value, list[Edit]]


@dataclass(frozen=True)
class Sweep:
    """The axes of a sweep, by name. A spec without a sweep has no axes, and so one point."""

    axes: dict[str, Axis]

    @classmethod
    def of(cls, root: MappingNode, taken_names: Collection[str] = ()) -> Self:
        """Read a spec's sweep. No axis may have one of the names that the result tables use."""
        sweep = root.get("sweep")
        if is_null(sweep):
            return cls({})
        if not isinstance(sweep, MappingNode):
            raise SpecError("expected a mapping from dotted keys to their values", "sweep")
        axes = {}
        for name, given in sweep.items():
            with under_keys("sweep", name):
                axis = _axis(name, given, sweep.locations[name])
                for edits in axis.values():
                    _check_edits(root, edits)
                if name in taken_names:
                    raise SpecError(
                        "the result tables have a column with this name; rename the axis"
                    )
            axes[str(name)] = axis
        return cls(axes)

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(map(len, self.axes.values()))

    @property
    def keys(self) -> set[str]:
        """The dotted keys that any point sets."""
        keys: set[str] = set()
        for axis in self.axes.values():
            for edits in axis.values():
                keys.update(edit.key for edit in edits)
        return keys

    def points(self) -> Iterator[Point]:
        """Yield every combination of the axes' values. The last axis changes fastest."""
        for combination in product(*self.axes.values()):
            yield self._point(dict(zip(self.axes, combination, strict=True)))

    def has(self, point: Point) -> bool:
        """Whether a point of another sweep is in this one too, and makes the same changes here."""
        if point.values.keys() != self.axes.keys():
            return False
        if any(value not in self.axes[name] for name, value in point.values.items()):
            return False
        return _changes(self._point(point.values)) == _changes(point)

    def _point(self, values: dict[str, Value]) -> Point:
        edits = []
        for name, axis in self.axes.items():
            edits += axis[values[name]]
        return Point(values, edits)


def _changes(point: Point) -> list[tuple[str, Any]]:
    return [(edit.key, edit.value) for edit in point.edits]


def _axis(name: str, given: Any, location: Location) -> Axis:
    """Read an axis: the values of the key that it is named after, or the edits of each label."""
    if isinstance(given, MappingNode):
        values = [column_value(UnquotedText(label)) for label in given]
        edits = [_edits_of(label, changes) for label, changes in given.items()]
    else:
        values = [column_value(value) for value in listed(given)]
        edits = [[Edit(name, value, location)] for value in listed(given)]
    if not values:
        raise SpecError("an axis needs at least one value")
    if len(set(values)) < len(values):
        raise SpecError("a value appears twice")
    return dict(zip(values, edits, strict=True))


def _edits_of(label: str, changes: Any) -> list[Edit]:
    if is_null(changes):
        return []
    if not isinstance(changes, MappingNode):
        raise SpecError("expected a mapping from dotted keys to their values at this point", label)
    return [Edit(key, value, changes.locations[key]) for key, value in changes.items()]


def _check_edits(root: MappingNode, edits: list[Edit]) -> None:
    for edit in edits:
        if edit.key.startswith("import."):
            raise SpecError(f"{edit.key} can't be swept: {import_key_message(root, edit.key)}")
        if edit.top_key in _NOT_SWEPT or edit.key == "instances":
            raise SpecError(f"{edit.key} can't be swept")


def column_value(value: Any) -> Value:
    """Return how a swept value appears in the result tables: as a number, or else as text."""
    value = untyped_value(value)
    return value if type(value) in (int, float) else format_value(value)
