"""A raw log's columns as numbers and times, by the conventions of the whole file."""

import logging
import re
from typing import NamedTuple

import numpy as np

from rabbi_cli.errors import InputError
from rabbi_cli.model.arrays import Bools, Floats
from rabbi_cli.readers.dates import DAY, Dates, shared_order
from rabbi_cli.readers.numbers import MISSING, Numbers, shared_mark
from rabbi_cli.readers.raw.recipe import ColumnKind, Recipe, mentions, seconds
from rabbi_cli.readers.sheet import Sheet

_DERIVE_A_DATE = (
    ". --column can derive one: with strptime(COL, FORMAT), with to_timestamp(COL) from Unix time, "
    "or with TIMESTAMP '1899-12-30' + to_seconds(round(COL * 86400)) from a spreadsheet's numbers"
)
_CLOCK_LENGTH = re.compile(r"(?:(\d+) days?,? ?)?(?:(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?)?")


class Times(NamedTuple):
    """Seconds since 1970. The clock places a request in the calendar; the instant orders it."""

    clock: Floats
    instant: Floats


class Values:
    """Reads the columns of one sheet. Those that SQL derived always have a decimal point."""

    def __init__(self, sheet: Sheet, recipe: Recipe, derived: frozenset[str] = frozenset()) -> None:
        self.sheet, self.recipe, self._derived = sheet, recipe, derived
        self._numbers: dict[str, Numbers] = {}
        self._dates: dict[str, Dates] = {}

    def settled(self) -> Recipe:
        """The recipe with what the file shows: column kinds, decimal mark, date order and clock."""
        recipe = self.recipe
        expressions = [*recipe.where, *(sql for _, sql in recipe.derived())]
        in_sql = [n for n in self.sheet.names if any(mentions(sql, n) for sql in expressions)]
        kinds = {name: self._kind(name) for name in in_sql if name not in recipe.column_kinds}
        numbers = [recipe.reward, recipe.duration, *(n for n in kinds if kinds[n] == "number")]
        times = [*recipe.time_columns(), *(n for n in kinds if kinds[n] == "time")]
        dates = [self._parsed_dates(name) for name in times if self._is_raw(name)]
        mark = shared_mark(self._parsed(name) for name in numbers if name and self._is_raw(name))
        order = shared_order(dates) if recipe.day_first is None else recipe.day_first
        found = {"decimal": recipe.decimal or mark, "day_first": order}
        self.recipe = recipe.model_copy(
            update=found | {"column_kinds": recipe.column_kinds | kinds}
        )
        if recipe.timezone is None and not _one_zone(dates, order):
            self.recipe = self.recipe.model_copy(update={"timezone": "UTC"})
            for name in filter(self._is_raw, times):
                self._check_offsets(name)
        return self.recipe

    def numbers(self, name: str) -> Floats:
        numbers = self._parsed(name)
        self._check_readable(name, numbers.unreadable, "isn't a number")
        mark = self.recipe.decimal if self._is_raw(name) else "."
        return numbers.values(mark, "give --decimal . or --decimal , and use only that mark")

    def lengths(self, name: str) -> Floats:
        """Seconds, from numbers in the recipe's unit or from texts such as 1:30:00."""
        column = self.sheet.column(name)
        matches = [_CLOCK_LENGTH.fullmatch(text) if text else None for text in column.texts]
        if not any(matches):
            return self.numbers(name) * seconds(self.recipe.duration_unit or self.recipe.period)
        missing = np.array([text.lower() in MISSING for text in column.texts])
        self._check_readable(name, ~missing & [not m for m in matches], "isn't a length like 1:30")
        parts = [m.groups("0") if m else (np.nan,) * 4 for m in matches]
        return (np.array(parts, float) @ [DAY, 3600, 60, 1])[column.codes]

    def times(self, name: str) -> Times:
        dates = self._parsed_dates(name)
        self._check_readable(name, dates.unreadable, "isn't a date", _DERIVE_A_DATE)
        clock = dates.values(self.recipe.day_first)
        if self.recipe.timezone is None:
            return Times(clock, clock - np.nan_to_num(dates.offsets))
        return _in_zone(clock, dates.offsets, self.recipe.timezone)

    def _is_raw(self, name: str) -> bool:
        return name.casefold() in self.sheet.columns and name.casefold() not in self._derived

    def _parsed(self, name: str) -> Numbers:
        if name not in self._numbers:
            self._numbers[name] = Numbers(self.sheet, name)
        return self._numbers[name]

    def _parsed_dates(self, name: str) -> Dates:
        if name not in self._dates:
            self._dates[name] = Dates(self.sheet, name)
        return self._dates[name]

    def _kind(self, name: str) -> ColumnKind:
        """Codes such as 007, and whole numbers too long for a float, stay text."""
        texts = [text for text in self.sheet.column(name).texts if text.lower() not in MISSING]
        if not texts or any(re.fullmatch(r"0\d+|\d{16,}", text) for text in texts):
            return "text"
        if not self._parsed(name).unreadable.any():
            return "integer" if all(re.fullmatch(r"-?\d+", text) for text in texts) else "number"
        return "text" if self._parsed_dates(name).unreadable.any() else "time"

    def _check_readable(self, name: str, unreadable: Bools, cause: str, advice: str = "") -> None:
        """A few stray rows are left out and counted. Many mean that the format isn't understood."""
        rows = int(unreadable[self.sheet.column(name).codes].sum())
        if not rows:
            return
        others = f", and nor are {rows - 1:,} more" if rows > 1 else ""
        error = self.sheet.text_error(name, int(unreadable.argmax()), cause + others)
        if rows == len(self.sheet) or rows > max(3, len(self.sheet) / 100):
            raise InputError(f"{error}{advice}")
        logging.getLogger("rabbi").warning(f"warning: {error}; left out")

    def _check_offsets(self, name: str) -> None:
        dates = self._parsed_dates(name)
        bare = np.isnan(dates.offsets) & ~np.isnan(dates.values(self.recipe.day_first))
        if bare.any():
            code = int(self.sheet.column(name).codes[bare.argmax()])
            cause = "has no UTC offset, while other times have one; give its zone with --timezone"
            raise self.sheet.text_error(name, code, cause)


def _one_zone(columns: list[Dates], day_first: bool | None) -> bool:
    """Whether all times are on one place's clock: no offset, one, or a summer and a winter one."""
    if all(np.isnan(column.offsets).all() for column in columns):
        return True
    clock = np.concatenate([column.values(day_first) for column in columns])
    offset = np.concatenate([column.offsets for column in columns])[~np.isnan(clock)]
    clock = clock[~np.isnan(clock)]
    if np.isnan(offset).any():
        # A plain date is on any clock.
        if (clock[np.isnan(offset)] % DAY).any():
            return False
        clock, offset = clock[~np.isnan(offset)], offset[~np.isnan(offset)]
    order = np.argsort(clock - offset, kind="stable")
    changes = clock[order][1:][np.diff(offset[order]) != 0]
    return bool(np.ptp(offset) <= 3600 and (np.diff(changes) > 60 * DAY).all())


def _in_zone(clock: Floats, offsets: Floats, zone: str) -> Times:
    """A time without an offset is on the zone's clock; an hour that comes twice is its first."""
    import pandas as pd

    def index(times: Floats) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(np.floor(np.nan_to_num(times)).astype("datetime64[s]"))

    naive, first = index(clock), np.ones(len(clock), bool)
    local = naive.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    lead = (naive - local.tz_convert(None)).total_seconds().to_numpy()
    instant = clock - np.where(np.isnan(offsets), lead, offsets)
    utc = index(instant)
    shown = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return Times(instant + (shown - utc).total_seconds().to_numpy(), instant)
