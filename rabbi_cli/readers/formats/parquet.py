"""Parquet, read by DuckDB. Row numbers serve as line numbers."""

import glob
import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rabbi_cli.readers.formats.arrow_schema import TimeTypes, time_types
from rabbi_cli.readers.rows import Row, Rows, TableFile

if TYPE_CHECKING:
    import duckdb

PARQUET_START = b"PAR1"
#: Rows are fetched in batches of this size, so that few are Python objects at once.
_ROWS_AT_A_TIME = 10_000


def read_parquet(content: bytes, table_file: TableFile) -> Rows:
    if table_file.names:
        raise table_file.error(
            "--names is for a table without a header, but a Parquet file has column names"
        )
    with _opened(content, table_file) as (database, file):
        names, types = _column_names(database, file), _time_types(database, file, table_file)
    needed = {
        position: name
        for position, name in enumerate(names, 1)
        if table_file.is_needed(name.strip())
    }
    cells = [_as_text(f"#{position}", types.units.get(name)) for position, name in needed.items()]
    whole_row = f"hash({', '.join(f'#{position + 1}' for position in range(len(names)))})::VARCHAR"
    return Rows(
        header=(0, [*needed.values(), ""]),
        body=_body(content, ", ".join([*cells, whole_row]), table_file),
        unread=[name for position, name in enumerate(names, 1) if position not in needed],
        zones={name.strip(): zone for name, zone in types.zones.items() if zone},
    )


@contextmanager
def _opened(
    content: bytes, table_file: TableFile
) -> Iterator[tuple["duckdb.DuckDBPyConnection", str]]:
    """Yield a connection and a path for it to read.

    DuckDB reads only files, so content from an archive or a pipe goes into a temporary file.
    """
    import duckdb

    # Each thread reserves address space, and converting the values is done in Python anyway.
    settings: dict[str, str | bool | int | float | list[str]] = {
        "autoinstall_known_extensions": False,
        "threads": 1,
    }
    with tempfile.TemporaryDirectory() as folder, duckdb.connect(config=settings) as database:
        if not _is_parquet(file := table_file.path.absolute()):
            (file := Path(folder, "table.parquet")).write_bytes(content)
        try:
            database.execute("SET TimeZone = 'UTC'")
            yield database, glob.escape(str(file))
        except duckdb.Error as error:
            cause = str(error).splitlines()[0].replace(str(file), str(table_file.path))
            raise table_file.error(
                f"not a Parquet file that can be read ({cause}); export it again, or as CSV"
            ) from None


def _is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(PARQUET_START)) == PARQUET_START


def _body(content: bytes, cells: str, table_file: TableFile) -> Iterator[Row]:
    with _opened(content, table_file) as (database, file):
        database.execute(f"SELECT {cells} FROM read_parquet(?)", [file])
        number = 0
        while rows := database.fetchmany(_ROWS_AT_A_TIME):
            yield from enumerate(map(list, rows), number + 1)
            number += len(rows)


def _as_text(column: str, microseconds: float | None) -> str:
    if microseconds is not None:
        column = f"to_microseconds(round({column}::DOUBLE * {microseconds})::BIGINT)"
    return f"coalesce({column}::VARCHAR, '')"


def _column_names(database: "duckdb.DuckDBPyConnection", file: str) -> list[str]:
    """Return the stored column names. DuckDB renames those that differ only in letter case."""
    schema = database.execute("SELECT name, num_children FROM parquet_schema(?)", [file])
    names, nested = [], 0
    for name, children in schema.fetchall()[1:]:
        if nested:
            nested -= 1
        else:
            names.append(name)
        nested += children or 0
    return names


def _time_types(
    database: "duckdb.DuckDBPyConnection", file: str, table_file: TableFile
) -> TimeTypes:
    query = "SELECT key, value FROM parquet_kv_metadata(?)"
    metadata = dict(database.execute(query, [file]).fetchall())
    if b"ARROW:schema" in metadata:
        try:
            return time_types(metadata[b"ARROW:schema"])
        except ValueError:
            raise table_file.error("its Arrow schema is damaged; export it again") from None
    # fastparquet writes only pandas's description of the columns.
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        columns = json.loads(metadata[b"pandas"])["columns"]
        return TimeTypes(
            {str(c["name"]): (c["metadata"] or {}).get("timezone", "") for c in columns}
        )
    return TimeTypes()
