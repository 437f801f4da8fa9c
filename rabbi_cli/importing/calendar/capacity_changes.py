"""Read the table of `--capacity-changes`, whose rows become `problem.capacity_changes`."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.readers.date_text import fits_format
from rabbi_cli.readers.dates import Dates, shared_order
from rabbi_cli.readers.month_names import in_english, language_of
from rabbi_cli.readers.numbers import Numbers, why_not_a_number
from rabbi_cli.readers.read_sheet import read_sheet
from rabbi_cli.readers.rows import TableFile
from rabbi_cli.readers.sheet import Sheet, plain_name
from rabbi_cli.readers.times import Times, time_texts
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import InputError, SpecError
from rabbi_cli.support.formatting import rounded

_DATE_COLUMNS = ("from", "until")
_COLUMNS = (*_DATE_COLUMNS, "change", "pool")


@dataclass(frozen=True)
class ChangeTable:
    """A table of changes of capacity."""

    sheet: Sheet
    #: Each row as the spec has it, without its empty cells.
    entries: list[dict[str, Any]]

    @classmethod
    def read(cls, path: Path, flags: ImportFlags) -> "ChangeTable":
        """Read a table. Where it doesn't show how it writes a value, it does so like the export."""
        sheet = read_sheet(TableFile(path, lambda name: name.casefold() in _COLUMNS))
        sheet.refuse_error_cells()
        _check_columns(sheet, has_pools=flags.resource is not None)
        if not len(sheet):
            return cls(sheet, [])
        columns: dict[str, list[Any]] = dict(_date_texts(sheet, flags))
        columns["change"] = [rounded(units) for units in _changes(sheet, flags).tolist()]
        if sheet.find("pool"):
            columns["pool"] = sheet.column("pool").mapped(plain_name).cells()
        entries = []
        for row in range(len(sheet)):
            entries.append({key: cells[row] for key, cells in columns.items() if cells[row] != ""})
        return cls(sheet, entries)

    def error(self, invalid: SpecError) -> InputError:
        """Return an error in `capacity_changes` of the spec as one at its line of the table."""
        _, row, *column = invalid.keys
        return self.sheet.error(": ".join(map(str, [*column, invalid.cause])), int(row))


def _check_columns(sheet: Sheet, has_pools: bool) -> None:
    """A column under another name would make a change last for ever, or apply to every pool."""
    advice = f"The table's columns are {', '.join(_COLUMNS)}"
    if not sheet.find("change"):
        raise sheet.error(f"there is no column 'change'. {advice}")
    others = [name for name in sheet.names if name.casefold() not in _COLUMNS]
    expected = (*_DATE_COLUMNS, "pool") if has_pools else _DATE_COLUMNS
    for name in expected:
        if others and not sheet.find(name):
            raise sheet.error(
                f"there is a column {others[0]!r}, but no column {name!r}. {advice}; rename it, or "
                f"add an empty column {name!r}"
            )


def _date_texts(sheet: Sheet, flags: ImportFlags) -> dict[str, list[str]]:
    """Return the cells of each date column that the table has, in ISO 8601."""
    names = list(filter(sheet.find, _DATE_COLUMNS))
    texts = list(chain.from_iterable(sheet.column(name).texts for name in names))
    language = language_of(texts)
    format = flags.date_format
    if format and not any(fits_format(text, format) for text in in_english(texts, language)):
        format = None
    columns = {name: Dates(sheet, name, format, language) for name in names}
    day_first = shared_order(columns.values())
    if day_first is None:
        day_first = flags.day_first

    cells = {}
    for name, dates in columns.items():
        if dates.unreadable.any():
            raise sheet.text_error(name, int(dates.unreadable.argmax()), "isn't a date")
        cells[name] = time_texts(Times(dates.values(day_first), dates.offsets))
    return cells


def _changes(sheet: Sheet, flags: ImportFlags) -> Floats:
    numbers = Numbers(sheet, "change")
    if numbers.unreadable.any():
        code = int(numbers.unreadable.argmax())
        raise sheet.text_error("change", code, why_not_a_number(sheet.column("change").texts[code]))
    units = numbers.values(flags.decimal, "give --decimal . or --decimal ,")
    sheet.refuse(np.isnan(units), lambda row: "change: expected a number, such as -12 or 40")
    return units
