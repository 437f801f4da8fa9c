"""Import a raw export as a calendar: a short spec and a log of bookings."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rabbi_cli.arrivals.source import SourceInputs
from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.log_file import BookingRows, check_ids
from rabbi_cli.calendar.log_spec import BookingsSpec
from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.experiment.calendar import CalendarSpec
from rabbi_cli.importing.output import pool_capacities, spec_text, write_import
from rabbi_cli.importing.raw_log import RawLog
from rabbi_cli.model.problem import MAX_RESOURCES, MAX_TYPES
from rabbi_cli.readers.sheet import Column
from rabbi_cli.readers.times import date_text
from rabbi_cli.support.errors import InputError, SpecError, unknown
from rabbi_cli.support.formatting import rounded

_FILE, _POLICIES = "bookings.csv", ["greedy", "rabbi", "bid_price", "lookahead"]
_ID_ADVICE = "; use --column to combine two columns into one id, or --where to drop rows"


@dataclass(frozen=True)
class CalendarImport:
    raw: RawLog
    #: The spec's `problem` and `arrivals` sections.
    blocks: dict[str, Any]
    #: The log as `rabbi run` will read it.
    log: BookingLog

    @cached_property
    def backtest(self) -> Backtest:
        """What `rabbi run` will play."""
        return Backtest.reported(self.log)

    @classmethod
    def of(cls, raw: RawLog) -> "CalendarImport":
        flags, fields = raw.flags, raw.fields
        rows = fields.rows().take(np.flatnonzero(fields.usable))
        if flags.id:
            check_ids(fields.sheet.only(fields.usable), rows.id, flags.id, _ID_ADVICE)
        else:
            name_of = fields.sheet.place if len(raw.paths) > 1 else str
            rows = replace(rows, id=Column.of(map(name_of, rows.lines.tolist())))
        rows = rows.in_order()
        lag = str(flags.lag or ("364d" if flags.start else "7d"))
        arrivals = _without_none(
            kind="bookings", path=_FILE, lag=lag, **{"from": flags.backtest_from}, until=flags.until
        )
        try:
            problem = _problem(raw, rows)
            built = CalendarSpec.model_validate(problem).build()
            log = _log_of(rows, built, arrivals, fields.sheet.source)
            if flags.until is None and _has_unfinished_starts(log):
                arrivals["until"] = date_text(log.complete_until)
                log = _log_of(rows, built, arrivals, fields.sheet.source)
            Backtest.reported(log).check_length()
        except SpecError as invalid:
            flag = str(invalid.keys[0]).replace("upgrades", "upgrade")
            raise InputError(f"--{flag}: {invalid.cause}") from None
        if len(log.types) > MAX_TYPES or len(log.problem.resources) > MAX_RESOURCES:
            raise InputError(
                f"the problem would have over {MAX_TYPES:,} types or {MAX_RESOURCES:,} pools; use "
                "a --type or --resource with fewer values"
            )
        return cls(raw, {"problem": problem, "arrivals": arrivals}, log)


def write_calendar(imported: CalendarImport, out: Path) -> list[Path]:
    """Write spec.yaml and bookings.csv. Return the backups that were made."""
    blocks = imported.blocks | {"policies": _POLICIES}
    text = spec_text(imported.raw, out, blocks, "problem.capacity")
    return write_import(text, out / _FILE, imported.log.rows.table(), imported.raw)


def _log_of(
    rows: BookingRows, problem: CalendarProblem, arrivals: dict[str, Any], source: str
) -> BookingLog:
    """Return the log as `rabbi run` will read it. An error names the export."""
    spec = BookingsSpec.model_validate(arrivals).model_copy(update={"path": source})
    return spec.log_of(rows, problem, SourceInputs([1], None, True, lambda reader, path: rows))


def _has_unfinished_starts(log: BookingLog) -> bool:
    """Return whether some backtested starts are after the last request's day, but not all."""
    is_unfinished = Backtest.reported(log).is_unfinished
    return bool(is_unfinished.any() and not is_unfinished.all())


def _problem(raw: RawLog, rows: BookingRows) -> dict[str, Any]:
    """Return the spec's `problem` section.

    A single unnamed capacity is written as one number, so that a later export may add a pool.
    """
    flags = raw.flags
    pools = pool_capacities(flags, [pool or None for pool in rows.resource.distinct()])
    names = PoolNames(filter(None, pools))
    upgrades: dict[str, list[str]] = {}
    for asked, targets in flags.upgrades().items():
        upgrades.setdefault(names.spelling(asked), []).extend(map(names.spelling, targets))
    for pool in (pool for asked, targets in upgrades.items() for pool in (asked, *targets)):
        if pool not in pools:
            advice = f". To add a pool that no request asks for, give --capacity {pool}=N"
            raise SpecError(unknown("pool", pool, filter(None, pools)) + advice, "upgrade")
    single_capacity, cost = list(flags.capacities()) == [None], flags.overbooking_cost
    capacity = {pool: rounded(units) for pool, units in pools.items()}
    return _without_none(
        kind="calendar",
        period=flags.period,
        capacity=rounded(flags.capacities()[None]) if single_capacity else capacity,
        upgrades=upgrades or None,
        overbooking_cost=None if cost is None else rounded(cost),
    )


def _without_none(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}
