"""Read one live request in the raw export's format, in the same way as the imported rows."""

from collections.abc import Collection, Mapping
from typing import Any

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.fields import EARNS_NOTHING, NO_REWARD, Fields
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.column_types import kind_of_values
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import derive, seconds_held
from rabbi_cli.readers.expressions import Definition, definitions_needed, has_window, read_by
from rabbi_cli.readers.formats.json_records import flattened
from rabbi_cli.readers.rows import field_text
from rabbi_cli.readers.sheet import Sheet, plain_name
from rabbi_cli.support.errors import InputError


class RowReader:
    """Reads live rows. `--where` only selects the history, so it has no effect on them."""

    def __init__(
        self, flags: ImportFlags, reserved: Collection[str], only: str | None = None
    ) -> None:
        """A `reserved` key has another meaning, so it is used only if no other key matches.

        If `only` is given, just that column is read, by calling `text`.
        """
        #: The columns that the import computed from several rows. A line must give them itself.
        self._window_columns = [name for name, sql in flags.derived() if has_window(sql)]
        self._flags = flags = _without_windows(flags)
        self._sql = Sql()
        self._reserved, used = reserved, [only] if only else flags.used_columns()
        self._used = used
        self._definitions = definitions_needed(used, flags.derived())
        derived = {name.casefold() for name, _ in self._definitions}
        direct = (name for name in used if name.casefold() not in derived)
        inputs = read_by(self._definitions, [*flags.column_kinds, *self._window_columns])
        self._columns = list(dict.fromkeys([*direct, *inputs]))

    def keys_of(self, line: Mapping[str, Any]) -> dict[str, str | None]:
        """Return the key that provides each column, or None. Exact letter case is preferred."""
        by_folded_name: dict[str, list[str]] = {}
        for key in flattened(line):
            by_folded_name.setdefault(key.strip().casefold(), []).append(key)
        return {
            name: max(
                by_folded_name.get(name.casefold(), []),
                key=lambda key: (key not in self._reserved, key.strip() == name),
                default=None,
            )
            for name in self._columns
        }

    def read(self, line: Mapping[str, Any]) -> Fields:
        """Return the row's values. Unlike in an import, its reward may be missing, 0 or less."""
        raw = self._values(line)
        fields = Fields.of(derive(raw, self._sql, self._definitions), seconds_held(raw, self._sql))
        for reason, faulty in fields.faults.items():
            if faulty[0] and reason not in (NO_REWARD, EARNS_NOTHING):
                raise InputError(
                    f"the request can't be decided: the import leaves out rows that {reason}"
                )
        return fields

    def text(self, line: Mapping[str, Any]) -> str:
        values = derive(self._values(line), self._sql, self._definitions)
        return plain_name(values.sheet.column(self._used[0])[0])

    def _values(self, line: Mapping[str, Any]) -> ParsedColumns:
        flat = flattened(line)
        cells = {
            name: field_text(name, flat[key]) for name, key in self.keys_of(line).items() if key
        }
        values = ParsedColumns(Sheet.of_one_row(cells), self._flags)
        given = [name for name in self._window_columns if name in cells]
        if given:
            kinds = {name: kind_of_values([values], name) for name in given}
            values.update_flags(column_kinds=self._flags.column_kinds | kinds)
        return values


def _without_windows(flags: ImportFlags) -> ImportFlags:
    """Treat each column that needs other rows as a column of the export."""
    definitions: list[Definition] = []
    for name, sql in flags.derived():
        if has_window(sql):
            definitions = [other for other in definitions if other[0].casefold() != name.casefold()]
        else:
            definitions.append((name, sql))
    return flags.model_copy(update={"column": [f"{name}={sql}" for name, sql in definitions]})
