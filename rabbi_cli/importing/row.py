"""One live row of a raw log, read as the log's own rows were."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from rabbi_cli.experiment.recipe import Recipe
from rabbi_cli.importing.derived import derive, seconds_held
from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.sql import Sql
from rabbi_cli.importing.values import Values
from rabbi_cli.readers.expressions import definitions_needed, read_by
from rabbi_cli.readers.formats.json_records import flattened
from rabbi_cli.readers.rows import raw_cell_text
from rabbi_cli.readers.sheet import Sheet
from rabbi_cli.support.errors import InputError


class RowReader:
    """`--where` plays no part: it chose the history, and a live request must be answered."""

    def __init__(self, recipe: Recipe, reserved: Collection[str]) -> None:
        """A `reserved` key means something else, unless no other key gives its column."""
        self._recipe, self._sql = recipe, Sql()
        self._reserved, used = reserved, recipe.used_columns()
        self._definitions = definitions_needed(used, recipe.derived())
        derived = {name.casefold() for name, _ in self._definitions}
        direct = (name for name in used if name.casefold() not in derived)
        inputs = read_by(self._definitions, recipe.column_kinds)
        self._columns = list(dict.fromkeys([*direct, *inputs]))

    def keys_of(self, line: Mapping[str, Any]) -> dict[str, str | None]:
        """The key that gives each column, or None. An exact match wins over another letter case."""
        alike: dict[str, list[str]] = {}
        for key in flattened(line):
            alike.setdefault(key.strip().casefold(), []).append(key)
        return {
            name: max(
                alike.get(name.casefold(), []),
                key=lambda key: (key not in self._reserved, key.strip() == name),
                default=None,
            )
            for name in self._columns
        }

    def read(self, line: Mapping[str, Any]) -> Fields:
        flat = flattened(line)
        cells = {name: _cell(name, flat[key]) for name, key in self.keys_of(line).items() if key}
        raw = Values(Sheet.of_one_row(cells), self._recipe)
        fields = Fields(derive(raw, self._sql, self._definitions), seconds_held(raw, self._sql))
        for reason in fields.left_out:
            raise InputError(f"the request can't be decided: it is one of those that {reason}")
        return fields


def _cell(name: str, value: Any) -> str:
    if isinstance(value, list | dict) or re.search("[\0\ud800-\udfff]", str(value)):
        raise InputError(f"{name}: expected text or a number")
    return raw_cell_text(value)
