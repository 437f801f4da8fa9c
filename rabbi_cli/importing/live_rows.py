"""Read one live request in the raw export's format, in the same way as the imported rows."""

from collections.abc import Collection, Mapping
from typing import Any

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.fields import EARNS_NOTHING, NO_REWARD, Fields
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.column_types import kind_of_values
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.importing.sql.derived import derive, elapsed_seconds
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
        """Prepare to read the columns that an import with these flags has read.

        A `reserved` key has another meaning in a live request, so it provides a column only if no
        other key does. With `only`, just that column is read, and `text` takes the place of `read`.
        """
        self._flags = _without_windows(flags)
        self._reserved = reserved
        self._sql = Sql()
        #: The columns that the import computed from several rows. A line must give them itself.
        self._window_columns = [name for name, sql in flags.derived() if has_window(sql)]
        self._used = [only] if only else flags.used_columns()
        self._definitions = definitions_needed(self._used, self._flags.derived())

        derived = {name.casefold() for name, _ in self._definitions}
        used_directly = [name for name in self._used if name.casefold() not in derived]
        used_in_sql = read_by(self._definitions, [*flags.column_kinds, *self._window_columns])
        #: The columns that a line has to give.
        self._columns = list(dict.fromkeys([*used_directly, *used_in_sql]))

    def keys_of(self, line: Mapping[str, Any]) -> dict[str, str | None]:
        """Return the key that provides each column, or None. Exact letter case is preferred."""
        by_folded_name: dict[str, list[str]] = {}
        for key in flattened(line):
            by_folded_name.setdefault(key.strip().casefold(), []).append(key)
        keys = {}
        for name in self._columns:
            keys[name] = self._best_key(name, by_folded_name.get(name.casefold(), []))
        return keys

    def read(self, line: Mapping[str, Any]) -> Fields:
        """Return the row's values. Unlike in an import, its reward may be missing, 0 or less."""
        raw = self._as_file(line)
        derived = derive(raw, self._sql, self._definitions)
        fields = Fields.of(derived, elapsed_seconds(raw, self._sql))
        for reason, is_faulty in fields.faults.items():
            if is_faulty[0] and reason not in (NO_REWARD, EARNS_NOTHING):
                raise InputError(
                    f"the request can't be decided: the import leaves out rows that {reason}"
                )
        return fields

    def text(self, line: Mapping[str, Any]) -> str:
        """Return the row's value in the column `only`, as a name such as an id."""
        derived = derive(self._as_file(line), self._sql, self._definitions)
        return plain_name(derived.sheet.column(self._used[0])[0])

    def _best_key(self, name: str, candidates: list[str]) -> str | None:
        def preference(key: str) -> tuple[bool, bool]:
            return key not in self._reserved, key.strip() == name

        return max(candidates, key=preference, default=None)

    def _as_file(self, line: Mapping[str, Any]) -> ParsedColumns:
        """Return a line as an export of one row."""
        flat = flattened(line)
        cells = {}
        for name, key in self.keys_of(line).items():
            if key:
                cells[name] = field_text(name, flat[key])
        file = ParsedColumns(Sheet.of_one_row(cells), self._flags)
        # The import recorded no SQL type for a column that it computed.
        given = [name for name in self._window_columns if name in cells]
        if given:
            kinds = {name: kind_of_values([file], name) for name in given}
            file.update_flags(column_kinds=self._flags.column_kinds | kinds)
        return file


def _without_windows(flags: ImportFlags) -> ImportFlags:
    """Treat each column that needs other rows as a column of the export."""
    kept: list[Definition] = []
    for name, sql in flags.derived():
        if has_window(sql):
            # An earlier definition of the same name would hide the value that a line gives.
            kept = [(other, text) for other, text in kept if other.casefold() != name.casefold()]
        else:
            kept.append((name, sql))
    return flags.model_copy(update={"column": [f"{name}={sql}" for name, sql in kept]})
