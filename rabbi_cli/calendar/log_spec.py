"""The `arrivals` section of a calendar, which converts the rows of its log into bookings."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from rabbi_cli.arrivals.source import SourceInputs, max_finite_traces
from rabbi_cli.calendar.bookings import NO_POOL, Bookings
from rabbi_cli.calendar.log import STRAY_GAP, AllRequests, BookingLog, StartRange
from rabbi_cli.calendar.log_file import BookingRows, read_bookings, read_turned_away
from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.calendar.problem import BookingType, CalendarProblem, calendar_problem
from rabbi_cli.calendar.timeline import ONLY_POOL, Calendar, LocalTime, monday_before
from rabbi_cli.readers.date_text import iso_time
from rabbi_cli.readers.lengths import checked_seconds
from rabbi_cli.readers.times import A_MONDAY, DAY, WEEK, YEAR
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import InputError, SpecError, unknown
from rabbi_cli.support.fields import Name, Schema, SpecPath

#: At most this share of a log's starts are taken for stray ones.
_MAX_STRAY_SHARE = 0.01


class BookingsSpec(Schema):
    """A table with the columns time and end, and optionally id, start, quantity, reward, resource,
    type and cancelled.
    """

    kind: Literal["bookings"]
    path: SpecPath
    #: A table of the same form, with requests that were turned away.
    turned_away: SpecPath | None = None
    lag: Name | None = None
    backtest_from: Name | None = Field(None, alias="from")
    #: The first start date that isn't backtested.
    until: Name | None = None

    def read_log(self, problem: CalendarProblem, inputs: SourceInputs) -> BookingLog:
        """Read the log that `path` and `turned_away` name."""
        if not self.path.is_file():
            raise SpecError(f"there is no file {self.path}", "path")
        rows = inputs.read(read_bookings, self.path)
        if self.turned_away is None:
            return self.log_of(rows, problem, inputs)
        if not self.turned_away.is_file():
            raise SpecError(f"there is no file {self.turned_away}", "turned_away")
        if self.turned_away.samefile(self.path):
            raise SpecError("must be another file than `path`", "turned_away")
        return self.log_of(rows, problem, inputs, inputs.read(read_turned_away, self.turned_away))

    def log_of(
        self,
        rows: BookingRows,
        problem: CalendarProblem,
        inputs: SourceInputs,
        turned_away: BookingRows | None = None,
    ) -> BookingLog:
        """Put rows on the problem's timeline, and choose the start dates to report on."""
        rows = _with_one_spelling(problem, rows)
        calendar = _with_origin(problem.calendar, rows)
        calendar, capacity = _with_pools(problem, calendar, rows)
        _check_pools(calendar, capacity, rows, self.path)
        pools = list(capacity)
        calendar = _with_placed_changes(calendar, pools, rows)
        if turned_away is None:
            turned_away = rows.take(np.zeros(0, np.int64))
        spelling = PoolNames(pools).spelling
        turned_away = replace(turned_away, resource=turned_away.resource.mapped(spelling))
        _check_pools(calendar, capacity, turned_away, self.turned_away or self.path)
        both = rows.followed_by(turned_away)
        types, type_numbers = _types_of(both, pools)
        bookings = _bookings_of(rows, calendar, pools, types, type_numbers[: len(rows)])
        refused = _bookings_of(turned_away, calendar, pools, types, type_numbers[len(rows) :])

        lag = self._lag(calendar, rows)
        first_start = _day_or_time(calendar, _history_start(rows.start.clock))
        last_start = float(rows.start.clock.max())
        too_short = self.backtest_from is None and first_start + lag > last_start
        if self.backtest_from is not None:
            first_reported = _given_start(self.backtest_from, calendar, rows)
        elif too_short:
            # A log that is too short for any trace is still run, with the policies that need none.
            first_reported = first_start
        else:
            first_reported = first_start + lag * max_finite_traces(inputs.traces)

        return BookingLog(
            problem=calendar_problem(calendar, capacity, types),
            bookings=bookings,
            start_clock=rows.start.clock,
            requests=_all_requests(bookings, refused, both),
            lag=lag,
            reported=self._reported(first_reported, max_weeks=inputs.episodes),
            first_start=first_start,
            rows=rows,
            types=tuple(types),
            too_short=too_short,
            has_until=self.until is not None,
        )

    def starting_from(self, log: BookingLog, start: str, max_weeks: int | None) -> BookingLog:
        """Return this spec's log as it would be with `start` as its `from`."""
        first_reported = _given_start(start, log.calendar, log.rows)
        return replace(log, reported=self._reported(first_reported, max_weeks))

    def _reported(self, first: float, max_weeks: int | None) -> StartRange:
        stop = np.inf if self.until is None else _time(self.until, "until")
        if max_weeks is not None:
            first_monday = float(monday_before(np.array(first)))
            stop = min(stop, first_monday + WEEK * max_weeks)
        return StartRange(first, stop)

    def _lag(self, calendar: Calendar, rows: BookingRows) -> int:
        if self.lag is None:
            nothing_is_booked_ahead = np.array_equal(rows.time.clock, rows.start.clock)
            return WEEK if nothing_is_booked_ahead else YEAR
        if self.lag.isdecimal():
            raise SpecError(f"a calendar's lag needs a unit, as in {self.lag}d or 52w", "lag")
        lag = checked_seconds(self.lag, "lag")
        if lag < calendar.period:
            raise SpecError("the lag must be at least one period", "lag")
        if calendar.nightly and lag % DAY:
            raise SpecError(
                "on a calendar of nights, the lag must be a whole number of days", "lag"
            )
        return lag


def _given_start(text: str, calendar: Calendar, rows: BookingRows) -> float:
    """Return the time that `from` gives, or the log's first start if that is later."""
    earliest = _day_or_time(calendar, rows.start.clock.min())
    return max(earliest, _time(text, "from"))


def _types_of(rows: BookingRows, pools: list[str]) -> tuple[list[BookingType], Ints]:
    """Return the types in order of appearance, and the number of each row's type."""
    code_counts = (len(rows.resource.texts), len(rows.type.texts))
    pairs = np.ravel_multi_index((rows.resource.codes, rows.type.codes), code_counts)
    _, first_rows, pair_of_row = np.unique(pairs, return_index=True, return_inverse=True)
    numbers: dict[BookingType, int] = {}
    number_of_pair = np.zeros(len(first_rows), np.int64)
    for pair in np.argsort(first_rows):
        row = first_rows[pair]
        # A request needn't name the only pool, so two pairs of codes may be one type.
        type = BookingType(rows.resource[row] or pools[0], rows.type[row])
        number_of_pair[pair] = numbers.setdefault(type, len(numbers))
    return list(numbers), number_of_pair[pair_of_row]


def _bookings_of(
    rows: BookingRows,
    calendar: Calendar,
    pools: list[str],
    types: list[BookingType],
    type_numbers: Ints,
) -> Bookings:
    # If only some times have a UTC offset, time could otherwise run backwards.
    time = np.maximum.accumulate(calendar.periods(rows.time))
    start, end = calendar.interval(rows.start, rows.end)
    pool_of_type = np.array([pools.index(type.pool) for type in types])
    return Bookings(
        time=time,
        start=start,
        end=end,
        quantity=rows.quantity,
        reward=rows.reward,
        pool=pool_of_type[type_numbers],
        type=type_numbers,
        cancelled=calendar.cancellations(rows.cancelled, time),
        held=np.full(len(rows), NO_POOL),
    )


def _all_requests(bookings: Bookings, turned_away: Bookings, rows: BookingRows) -> AllRequests:
    """Merge two lists that are each in order of time. `rows` has the one after the other."""
    if not turned_away.size:
        return AllRequests(bookings, rows.start.clock, np.zeros(bookings.size, bool), rows)
    both = Bookings.joined([bookings, turned_away])
    order = np.argsort(both.time, kind="stable")
    rows = rows.take(order)
    return AllRequests(both.take(order), rows.start.clock, order >= bookings.size, rows)


def _with_one_spelling(problem: CalendarProblem, rows: BookingRows) -> BookingRows:
    """Give each pool one spelling: the spec's, or else the first in the log."""
    listed = problem.resources if problem.calendar.pooled else ()
    names = PoolNames([*listed, *_pools_in_upgrades(problem.calendar), *rows.resource.distinct()])
    return replace(rows, resource=rows.resource.mapped(names.spelling))


def _pools_in_upgrades(calendar: Calendar) -> list[str]:
    return list(chain.from_iterable(calendar.upgrades))


def _with_origin(calendar: Calendar, rows: BookingRows) -> Calendar:
    """Set the origin so that period 0 contains the Monday before the first request.

    The boundaries between periods are the same for every log.
    """
    offsets = rows.time.offset[~np.isnan(rows.time.offset)]
    if not len(offsets) and not calendar.nightly:
        offsets = rows.start.offset[~np.isnan(rows.start.offset)]
    monday = float(monday_before(rows.time.clock[0]))
    origin = monday - (monday - A_MONDAY) % calendar.period
    utc_offset = offsets[0] if len(offsets) else np.nan
    return replace(calendar, origin=origin, utc_offset=utc_offset)


def _with_pools(
    problem: CalendarProblem, calendar: Calendar, rows: BookingRows
) -> tuple[Calendar, dict[str, float]]:
    """Return the calendar and each pool's capacity.

    A single capacity applies to every pool that the log or the upgrades name.
    """
    if calendar.pooled or not any(rows.resource.texts):
        return calendar, dict(zip(problem.resources, problem.capacity.tolist(), strict=True))
    in_upgrades = _pools_in_upgrades(calendar)
    for pool in in_upgrades:
        if pool not in rows.resource.texts:
            cause = unknown("pool", pool, rows.resource.texts)
            raise SpecError(f"`problem.upgrades` names a pool that has no request: {cause}", "path")
    pools = [pool for pool in [*in_upgrades, *rows.resource.distinct()] if pool]
    return replace(calendar, pooled=True), dict.fromkeys(pools, float(problem.capacity[0]))


def _with_placed_changes(calendar: Calendar, pools: list[str], rows: BookingRows) -> Calendar:
    """Give the changes of capacity the log's UTC offsets, and its spellings of the pools."""
    if not calendar.capacity_changes:
        return calendar
    local_time = LocalTime.of(calendar, [rows.time, rows.start])
    names = PoolNames(pools)
    changes = []
    for change in calendar.capacity_changes:
        start = local_time.with_offset(change.start)
        end = local_time.with_offset(change.end)
        pool = None if change.pool is None else names.spelling(change.pool)
        changes.append(change._replace(start=start, end=end, pool=pool))
    return replace(calendar, capacity_changes=tuple(changes))


def _check_pools(
    calendar: Calendar, capacity: Mapping[str, float], rows: BookingRows, path: Path
) -> None:
    if "reject" in capacity:
        raise InputError(f"{path}: a pool can't be named `reject`, which means rejecting a request")
    for pool in _pools_in_upgrades(calendar):
        if pool not in capacity:
            known = capacity if calendar.pooled else ()
            raise SpecError(f"`problem.upgrades` has an {unknown('pool', pool, known)}", "path")
    for code, pool in enumerate(rows.resource.texts):
        cause = unknown_pool(pool, list(capacity))
        if cause is not None:
            first_row = (rows.resource.codes == code).argmax()
            raise InputError(f"{path}:{rows.lines[first_row]}: {cause}")


def unknown_pool(pool: str, pools: list[str]) -> str | None:
    """Return why a request can't ask for this pool, or None. A sole pool needs no name."""
    if pool in pools or (not pool and len(pools) == 1):
        return None
    if pools == [ONLY_POOL]:
        return f"resource: the request asks for the pool {pool!r}, but the spec has no pools"
    if not pool:
        return f"resource: the request must name one of the pools {', '.join(pools)}"
    return f"resource: not listed in `problem.capacity`: {unknown('pool', pool, pools)}"


def _history_start(starts: Floats) -> float:
    """Return the first start, but skip a few that lie long before the rest.

    A mistyped year, or a tenant who moved in before the export's range, is no trace of demand.
    """
    max_strays = int(_MAX_STRAY_SHARE * len(starts))
    earliest = np.sort(starts)[: max_strays + 1]
    after_gaps = earliest[1:][np.diff(earliest) > STRAY_GAP]
    return float(after_gaps.max(initial=earliest[0]))


def _day_or_time(calendar: Calendar, clock: float) -> float:
    """On a calendar of nights, return the midnight before a time."""
    return float(clock - clock % DAY if calendar.nightly else clock)


def _time(text: str, key: str) -> float:
    clock = iso_time(text).clock[0]
    if np.isnan(clock):
        raise SpecError(f"expected a date such as 2024-05-06, found {text!r}", key)
    return float(clock)
