"""A whole raw log, read by a recipe."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rabbi_cli.errors import unknown
from rabbi_cli.model.arrays import Ints
from rabbi_cli.readers.raw.calendar import Calendar
from rabbi_cli.readers.raw.recipe import Recipe
from rabbi_cli.readers.raw.requests import Fields, Requests
from rabbi_cli.readers.raw.sql import Sql
from rabbi_cli.readers.raw.values import Values
from rabbi_cli.readers.sheet import Sheet, read_sheet

MAX_EPISODES = 100_000


@dataclass(frozen=True)
class RawLog:
    recipe: Recipe  #: with what the file showed
    calendar: Calendar
    requests: Requests
    rows: int
    left_out: dict[str, Ints]  #: lines, by reason
    oddities: dict[str, Ints]

    @property
    def episodes(self) -> int:
        return int(self.requests.episode[-1]) + 1


def read_raw_log(path: Path, recipe: Recipe) -> RawLog:
    sheet = read_sheet(path, recipe.reads)
    _check_columns(sheet, recipe)
    rows, oddities, left_out = len(sheet), sheet.oddities, {}
    values, sql, definitions = Values(sheet, recipe), Sql(), recipe.derived()
    values.settled()
    conditions = [(f"#{i}", condition) for i, condition in enumerate(recipe.where)]
    kinds = sql.kinds_that_bind(values, [*definitions, *conditions])
    values.recipe = recipe = values.recipe.model_copy(update={"column_kinds": kinds})

    for condition in recipe.where:
        if not (passes := sql.passes(values, condition, definitions)).any():
            raise sheet.error(f"no row is left by --where {condition!r}")
        if not passes.all():
            left_out[f"are filtered by --where {condition!r}"] = sheet.lines[~passes]
            values = Values(sheet := sheet.only(passes), recipe)
    if definitions:
        derived = frozenset(name.casefold() for name, _ in definitions)
        values = Values(sql.derive(values, definitions), recipe, derived)

    fields = Fields(values)
    if not fields.usable.any():
        reasons = "; ".join(f"{len(lines):,} {why}" for why, lines in fields.left_out.items())
        raise sheet.error(f"no row can be used: {reasons}")
    if len(late := fields.late()):
        oddities["were booked after their use began (kept)"] = late
    calendar = Calendar.of(recipe, fields.first_start())
    requests = fields.requests(calendar)
    log = RawLog(recipe, calendar, requests, rows, left_out | fields.left_out, oddities)
    if log.episodes > MAX_EPISODES:
        first, last = calendar.label(0), calendar.label(log.episodes - 1)
        raise sheet.error(
            f"from {first} (line {requests.lines[0]}) to {last} (line {requests.lines[-1]}) there "
            f"are {log.episodes:,} episodes (limit {MAX_EPISODES:,}); --where can drop a stray date"
        )
    return log


def _check_columns(sheet: Sheet, recipe: Recipe) -> None:
    known = [*sheet.names, *(name for name, _ in recipe.derived())]
    for name in recipe.used_columns():
        if name.casefold() not in map(str.casefold, known):
            raise sheet.error(unknown("column", name, known))
    if not np.size(sheet.lines):
        raise sheet.error("the log has a header, but no rows")
