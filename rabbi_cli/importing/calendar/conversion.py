"""Convert a raw log into a calendar: a short spec and a log of bookings."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from rabbi_cli.arrivals.source import SourceInputs
from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.log_file import BookingRows, check_ids
from rabbi_cli.calendar.log_spec import BookingsSpec
from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.calendar.turned_away.log_estimate import LogEstimate
from rabbi_cli.experiment.calendar import CalendarSpec
from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.calendar.capacity_changes import ChangeTable
from rabbi_cli.importing.calendar.unconstraining import estimate_for
from rabbi_cli.importing.output import TURNED_AWAY_FILE, spec_text, write_import
from rabbi_cli.importing.raw_log import RawLog
from rabbi_cli.model.problem import MAX_RESOURCES, MAX_TYPES
from rabbi_cli.readers.sheet import Column
from rabbi_cli.readers.times import clock_text, date_text
from rabbi_cli.support.errors import InputError, SpecError, unknown
from rabbi_cli.support.formatting import rounded

_LOG_FILE = "bookings.csv"
#: The policies that an imported spec compares.
_POLICIES = ["greedy", "rabbi", "bid_price", "lookahead"]
_ID_ADVICE = "; use --column to combine two columns into one id, or --where to drop rows"


@dataclass(frozen=True)
class CalendarImport:
    """A raw log as a calendar, which has been checked as `rabbi run` would check it."""

    raw: RawLog
    #: The spec's sections of these names.
    problem: dict[str, Any]
    arrivals: dict[str, Any]
    #: The log as `rabbi run` will read it.
    log: BookingLog
    #: The turned-away requests, with `--unconstrain`.
    estimate: LogEstimate | None

    @classmethod
    def of(cls, raw: RawLog, capacity_changes: Path | None = None) -> "CalendarImport":
        """Convert a log. An error in the spec that it would get is reported at its flag."""
        rows = _bookings(raw)
        arrivals = _arrivals_section(raw.flags)
        changes = None
        if capacity_changes is not None:
            changes = ChangeTable.read(capacity_changes, raw.flags)
        try:
            problem = _problem_section(raw, rows, changes)
            calendar = CalendarSpec.model_validate(problem)
            built = calendar.build(raw.flags.timezone)
            log = _log_of(rows, built, arrivals, raw)
            calendar.check_changes(log.problem)
            if raw.flags.until is None and _has_unfinished_starts(log):
                arrivals["until"] = date_text(log.complete_until)
                log = _log_of(rows, built, arrivals, raw)
            Backtest.reported(log).check_length()
        except SpecError as invalid:
            if changes is not None and invalid.keys[0] == "capacity_changes":
                raise changes.error(invalid) from None
            flag = str(invalid.keys[0]).replace("upgrades", "upgrade")
            raise InputError(f"--{flag}: {invalid.cause}") from None
        if len(log.types) > MAX_TYPES or len(log.problem.resources) > MAX_RESOURCES:
            raise InputError(
                f"the problem would have over {MAX_TYPES:,} types or {MAX_RESOURCES:,} pools; use "
                "a --type or --resource with fewer values"
            )
        if not raw.flags.unconstrain:
            return cls(raw, problem, arrivals, log, estimate=None)
        estimate = estimate_for(raw, log)
        arrivals["turned_away"] = TURNED_AWAY_FILE
        log = _log_of(rows, built, arrivals, raw, estimate.rows)
        return cls(raw, problem, arrivals, log, estimate)

    @cached_property
    def backtest(self) -> Backtest:
        """What `rabbi run` will play."""
        return Backtest.reported(self.log)

    def write(self, out: Path) -> list[Path]:
        """Write the spec and its tables. Return the backups that were made."""
        sections = {"problem": self.problem, "arrivals": self.arrivals, "policies": _POLICIES}
        header, *rows = self.log.rows.table()
        flags = self.raw.flags
        turned_away = None
        if self.estimate is not None:
            flags = flags.model_copy(update={"estimated_for": clock_text(self.log.reported.first)})
            turned_away = self.estimate.rows.table_with(header)
        text = spec_text(self.raw, flags, out, sections, "problem.capacity")
        return write_import(text, out / _LOG_FILE, [header, *rows], self.raw, turned_away)


def _bookings(raw: RawLog) -> BookingRows:
    """Return the usable rows in order of time. Without `--id`, a row's line is its id."""
    sheet = raw.fields.sheet
    rows = raw.fields.usable_rows()
    if raw.flags.id:
        check_ids(sheet.only(raw.fields.usable), rows.id, raw.flags.id, _ID_ADVICE)
    else:
        id_of_line = sheet.place if len(raw.paths) > 1 else str
        rows = replace(rows, id=Column.of(map(id_of_line, rows.lines.tolist())))
    return rows.in_order()


def _arrivals_section(flags: ImportFlags) -> dict[str, Any]:
    # Advance bookings follow the seasons, and uses that start at once follow the week.
    default_lag = "364d" if flags.start else "7d"
    section = {"kind": "bookings", "path": _LOG_FILE, "lag": str(flags.lag or default_lag)}
    if flags.backtest_from is not None:
        section["from"] = flags.backtest_from
    if flags.until is not None:
        section["until"] = flags.until
    return section


def _problem_section(raw: RawLog, rows: BookingRows, changes: ChangeTable | None) -> dict[str, Any]:
    flags = raw.flags
    capacities = raw.capacities(pool or None for pool in rows.resource.distinct())
    section: dict[str, Any] = {"kind": "calendar", "period": flags.period}
    given = flags.capacities()
    if list(given) == [None]:
        # A single capacity is written as one number, so that a later export may add a pool.
        section["capacity"] = rounded(given[None])
    else:
        section["capacity"] = {pool: rounded(units) for pool, units in capacities.items()}
    if changes is not None and changes.entries:
        section["capacity_changes"] = changes.entries
    upgrades = _upgrades(flags, pools=list(filter(None, capacities)))
    if upgrades:
        section["upgrades"] = upgrades
    if flags.overbooking_cost is not None:
        section["overbooking_cost"] = rounded(flags.overbooking_cost)
    return section


def _upgrades(flags: ImportFlags, pools: list[str]) -> dict[str, list[str]]:
    """Return the pools that each pool may be upgraded to, in the log's own spelling."""
    names = PoolNames(pools)
    upgrades: dict[str, list[str]] = {}
    for asked, better in flags.upgrades().items():
        upgrades.setdefault(names.spelling(asked), []).extend(map(names.spelling, better))
    for asked, better in upgrades.items():
        for pool in (asked, *better):
            if pool not in pools:
                advice = f"To add a pool that no request asks for, give --capacity {pool}=N"
                raise SpecError(f"{unknown('pool', pool, pools)}. {advice}", "upgrade")
    return upgrades


def _log_of(
    rows: BookingRows,
    problem: CalendarProblem,
    arrivals: dict[str, Any],
    raw: RawLog,
    turned_away: BookingRows | None = None,
) -> BookingLog:
    """Return the log as `rabbi run` will read it. An error names the export."""
    source = raw.fields.sheet.source
    spec = BookingsSpec.model_validate(arrivals).model_copy(update={"path": source})
    inputs = SourceInputs(traces=[1], episodes=None, imported=True, read=lambda reader, path: rows)
    return spec.log_of(rows, problem, inputs, turned_away)


def _has_unfinished_starts(log: BookingLog) -> bool:
    """Return whether some backtested starts are after the last request's day, but not all."""
    is_unfinished = Backtest.reported(log).is_unfinished
    return bool(is_unfinished.any() and not is_unfinished.all())
