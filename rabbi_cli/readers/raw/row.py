"""One live row of a raw log, read as the log's own rows were."""

import re
from collections.abc import Mapping
from typing import Any

from rabbi_cli.errors import InputError
from rabbi_cli.readers.raw.calendar import Calendar
from rabbi_cli.readers.raw.recipe import Recipe, mentions
from rabbi_cli.readers.raw.requests import Fields, Requests
from rabbi_cli.readers.raw.sql import Sql, needed_for
from rabbi_cli.readers.raw.values import Values
from rabbi_cli.readers.rows import cell_text, quote_name
from rabbi_cli.readers.sheet import Sheet


class RowReader:
    """`--where` plays no part: it chose the history, and a live request must be answered."""

    def __init__(self, recipe: Recipe, calendar: Calendar) -> None:
        self._recipe, self._calendar, self._sql = recipe, calendar, Sql()
        used = recipe.used_columns()
        self._definitions = needed_for(" ".join(map(quote_name, used)), recipe.derived())
        self._derived = frozenset(name.casefold() for name, _ in self._definitions)
        inputs = (
            n for n in recipe.column_kinds if any(mentions(s, n) for _, s in self._definitions)
        )
        direct = (name for name in used if name.casefold() not in self._derived)
        self._columns = {name.casefold(): name for name in (*direct, *inputs)}

    def missing(self, keys: Mapping[str, Any]) -> list[str]:
        given = {key.strip().casefold() for key in keys}
        return [name for folded, name in self._columns.items() if folded not in given]

    def read(self, keys: Mapping[str, Any]) -> Requests:
        cells = {}
        for key, value in keys.items():
            if (name := self._columns.get(key.strip().casefold())) is not None:
                if isinstance(value, list | dict) or re.search("[\0\ud800-\udfff]", str(value)):
                    raise InputError(f"{name}: expected text or a number")
                # A JSON number has a decimal point, whatever the log had. The 0 makes that plain.
                plain = isinstance(value, float) and len(str(value).partition(".")[2]) == 3
                cells[name] = cell_text(value) + "0" * plain
        values = Values(Sheet.of_one_row(cells), self._recipe)
        if self._definitions:
            values = Values(
                self._sql.derive(values, self._definitions), self._recipe, self._derived
            )
        fields = Fields(values)
        for reason in fields.left_out:
            raise InputError(f"the request can't be decided: it is one of those that {reason}")
        return fields.requests(self._calendar)
