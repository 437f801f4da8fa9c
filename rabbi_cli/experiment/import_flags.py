"""The `import` block: the flags of `rabbi import`, by which live requests are read like the log.

The block is only a record, so changing it usually has no effect, and the user is told what to
change instead.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Annotated, Any, Literal

from pydantic import Field

from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.experiment.document import MappingNode
from rabbi_cli.readers.date_text import format_fault
from rabbi_cli.readers.expressions import definitions_needed, names_in, read_by, strings_in
from rabbi_cli.readers.lengths import checked_seconds, seconds
from rabbi_cli.readers.month_names import LANGUAGES
from rabbi_cli.readers.time_zones import is_zone
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import (
    LARGEST_NUMBER,
    Amount,
    Name,
    Number,
    Positive,
    Schema,
    parse_number,
)
from rabbi_cli.support.shell import command_line

#: The flags that only a calendar has.
_CALENDAR_KEYS = (
    "backtest_from",
    "until",
    "id",
    "quantity",
    "cancelled",
    "capacity_changes",
    "overbooking_cost",
    "upgrade",
    "unconstrain",
)
#: The key of the spec that holds each flag's value.
_SPEC_KEYS = {
    "lag": "arrivals.lag",
    "from": "arrivals.from",
    "until": "arrivals.until",
    "capacity_changes": "problem.capacity_changes",
    "overbooking_cost": "problem.overbooking_cost",
    "upgrade": "problem.upgrades",
    "unconstrain": "arrivals.turned_away",
}
#: The keys that are never read, even in live use.
_NEVER_READ = ("log", "sheet", "names", "where", "capacity", "estimated_for", *_SPEC_KEYS)
#: The maximum number of resources that a message lists.
_MAX_LISTED = 10
#: With a `duration_unit` of at most this many seconds, 02:30 is minutes and seconds.
_MINUTE = 60
#: The SQL type of a column. Only specs from an earlier release have `date`.
ColumnKind = Literal["integer", "number", "time", "date", "interval", "text"]


class ImportFlags(Schema):
    """How `rabbi import` read a raw export: its flags, and what it detected in the file."""

    #: The name of the export's file, or those of several.
    log: str | list[str] = ""
    sheet: Name | None = None
    names: list[str] = []  # noqa: RUF012
    time: Name
    #: Without an episode length, the log is a calendar.
    episode: Name | None = None
    period: Name
    capacity: list[Name]
    #: The name of the file that `problem.capacity_changes` was read from.
    capacity_changes: str | None = None
    column: list[str] = []  # noqa: RUF012
    where: list[str] = []  # noqa: RUF012
    type: list[Name] = []  # noqa: RUF012
    reward: Name | None = None
    reward_step: Annotated[Number, Field(gt=1)] = 1.25
    end: Name | None = None
    duration: Name | None = None
    duration_unit: Name | None = None
    start: Name | None = None
    resource: Name | None = None
    #: A number of episodes or, for a calendar, a length of time.
    lag: Annotated[Positive | Name, Field(union_mode="left_to_right")] | None = None
    backtest_from: Name | None = Field(None, alias="from")
    until: Name | None = None
    id: Name | None = None
    quantity: Name | None = None
    cancelled: Name | None = None
    overbooking_cost: Amount | None = None
    upgrade: list[Name] = []  # noqa: RUF012
    unconstrain: bool = False
    #: With `unconstrain`, the `from` before which the estimate used no later booking.
    estimated_for: Name | None = None
    day_first: bool | None = None
    date_format: Name | None = None
    decimal: Literal[".", ","] | None = None
    timezone: Name | None = None
    #: The language that the export names its months in, unless that is English.
    month_language: Literal[LANGUAGES] | None = None  # type: ignore[valid-type]
    #: The SQL type of each raw column that an expression reads.
    column_kinds: dict[Name, ColumnKind] = {}  # noqa: RUF012
    #: The file, next to the log, with the rows that were left out but may hold stock.
    left_out: Name | None = None

    def check(self) -> None:
        """Raise a SpecError if a flag is malformed, or contradicts another."""
        if self.end and self.duration:
            raise SpecError("give --end or --duration, not both", "duration")
        if self.duration_unit and not self.duration:
            raise SpecError("requires --duration", "duration_unit")
        for key in ("episode", "period", "duration_unit"):
            length = getattr(self, key)
            if length:
                checked_seconds(length, key)
        if self.episode:
            self._check_episodes(self.episode)
        else:
            self._check_calendar()
        if self.timezone and not is_zone(self.timezone):
            raise SpecError("expected a zone such as UTC, Europe/Lisbon or +05:30", "timezone")
        if self.date_format:
            self._check_date_format(self.date_format)
        # Parsing these checks them.
        self.derived()
        self._capacity_entries()

    def _check_date_format(self, date_format: str) -> None:
        if self.day_first is not None:
            raise SpecError("leave out --day-first and --month-first", "date_format")
        fault = format_fault(date_format)
        if fault:
            raise SpecError(fault, "date_format")

    def _check_episodes(self, episode: str) -> None:
        for key in _CALENDAR_KEYS:
            if getattr(self, key) != ImportFlags.model_fields[key].default:
                flag = ImportFlags.model_fields[key].alias or key
                raise SpecError("applies only to a calendar, so leave out --episode", flag)
        if isinstance(self.lag, str):
            cause = f"with --episode, expected a number of episodes, at least 1, not {self.lag!r}"
            raise SpecError(cause, "lag")
        if seconds(episode) % seconds(self.period):
            raise SpecError(f"an episode ({episode}) must be a whole number of periods", "period")

    def _check_calendar(self) -> None:
        if not (self.start or self.end or self.duration):
            cause = (
                "a calendar needs --end or --duration, or else --start. For stock that is used up "
                "and replenished each day or week, give --episode"
            )
            raise SpecError(cause, "end")
        if "reward_step" in self.model_fields_set:
            raise SpecError(
                "requires --episode, because a calendar keeps exact rewards", "reward_step"
            )
        self.upgrades()

    def upgrades(self) -> dict[str, list[str]]:
        """Return, for each pool, the pools that its requests may be upgraded to."""
        better: dict[str, list[str]] = {}
        for entry in self.upgrade:
            asked, _, pool = (part.strip() for part in entry.partition("="))
            if not asked or not pool:
                raise SpecError(f"expected FROM=TO, not {entry!r}", "upgrade")
            if not self.resource:
                raise SpecError("requires --resource", "upgrade")
            better.setdefault(asked, []).append(pool)
        return better

    def derived(self) -> list[tuple[str, str]]:
        """Return the name and SQL of each derived column."""
        derived = []
        for definition in self.column:
            name, _, sql = definition.partition("=")
            if not name.strip() or not sql.strip():
                raise SpecError(f"expected NAME=SQL, not {name!r}", "column")
            derived.append((name.strip(), sql))
        return derived

    def capacities(self) -> dict[str | None, float]:
        """Return the capacity of each named pool. The key None holds that of all other pools.

        A pool may have only one. That isn't part of `check`, because a stored spec may list two
        spellings of a pool, and takes its capacities from `problem`.
        """
        names = PoolNames(self.named_pools())
        given: dict[str | None, float] = {}
        for entry, (written, units) in zip(self.capacity, self._capacity_entries(), strict=True):
            pool = None if written is None else names.spelling(written)
            if pool in given:
                cause = f"{entry!r} sets a capacity that was already given"
                is_other_spelling = pool != written
                if is_other_spelling:
                    cause += f", since it is the same pool as {pool!r}; rename one if they are two"
                raise SpecError(cause, "capacity")
            given[pool] = units
        return given

    def named_pools(self) -> list[str]:
        """Return the pools that `--capacity` names, as they were written."""
        return [pool for pool, _ in self._capacity_entries() if pool]

    def _capacity_entries(self) -> list[tuple[str | None, float]]:
        """Return the pool, if it names one, and the units of each `--capacity`."""
        entries = []
        for entry in self.capacity:
            pool, equals, text = entry.rpartition("=")
            units = parse_number(text)
            if units is None or not 0 <= units <= LARGEST_NUMBER:
                raise SpecError(
                    f"expected N or NAME=N, with N at least 0, not {entry!r}", "capacity"
                )
            if equals and not self.resource:
                raise SpecError(f"{entry!r} names a pool, which needs --resource", "capacity")
            entries.append((pool.strip() if equals else None, units))
        return entries

    @property
    def files(self) -> list[str]:
        """The names of the export's files."""
        return [self.log] if isinstance(self.log, str) else self.log

    @property
    def is_calendar_in_episodes(self) -> bool:
        """Whether bookings that have a start or a length were cut into episodes."""
        return bool(self.episode and (self.start or self.end or self.duration))

    @property
    def start_column(self) -> str:
        """The column with a booking's start time, which places the booking on the calendar."""
        return self.start or self.time

    def time_columns(self) -> list[str]:
        """Return the columns that hold dates or times."""
        return [name for name in (self.time, self.start, self.end, self.cancelled) if name]

    def used_columns(self) -> list[str]:
        """Return the columns, raw or derived, that a request is built from."""
        others = (self.reward, self.duration, self.resource, self.quantity, self.id, *self.type)
        return [*self.time_columns(), *filter(None, others)]

    @property
    def minutes_first(self) -> bool:
        """Whether a duration such as 02:30 is minutes and seconds."""
        return self.duration_unit is not None and seconds(self.duration_unit) <= _MINUTE

    def inputs_of(self, *columns: str | None) -> list[str]:
        """Return the raw columns that the SQL reads to derive the given columns."""
        definitions = definitions_needed(filter(None, columns), self.derived())
        return read_by(definitions, self.column_kinds)

    def duration_inputs(self) -> list[str]:
        """Return the raw columns that affect how long a booking lasts, but not when it starts."""
        of_start = self.inputs_of(self.time, self.start)
        return [name for name in self.inputs_of(self.end, self.duration) if name not in of_start]

    def converts_zones(self) -> bool:
        """Whether the SQL mentions a time zone, and so handles the conversion itself."""
        return any(re.search(r"time ?zone", sql, re.IGNORECASE) for sql in self.expressions())

    def expressions(self) -> list[str]:
        """Return the SQL of every filter and derived column."""
        return [*self.where, *(sql for _, sql in self.derived())]

    def strings_in_sql(self) -> set[str]:
        """Return the text of every string that the SQL has in quotes."""
        return set(chain.from_iterable(map(strings_in, self.expressions())))

    def reads(self, column: str) -> bool:
        """Whether a flag or the SQL names this column, in any case."""
        return column.casefold() in self._names_read

    @cached_property
    def _names_read(self) -> set[str]:
        in_sql = chain.from_iterable(map(names_in, self.expressions()))
        return {name.casefold() for name in (*self.used_columns(), *in_sql)}


def unread_settings(root: MappingNode, settings: Sequence[str], live: bool) -> Iterator[str]:
    """Yield a message for each `--set` that would have no effect, in a run or in live use."""
    for setting in settings:
        key = setting.partition("=")[0]
        if not key.startswith("import."):
            continue
        is_read = live and _flag_of(key) not in _NEVER_READ
        if not is_read:
            yield f"--set {setting}: {import_key_message(root, key)}"


def import_key_message(root: MappingNode, key: str) -> str:
    """Explain that changing a dotted key under `import` has no effect, and what to do instead."""
    flag = _flag_of(key)
    if flag == "capacity":
        remedy = _capacity_remedy(root.get("problem"))
    elif flag in _SPEC_KEYS:
        remedy = f"set `{_SPEC_KEYS[flag]}`"
    else:
        remedy = "run `rabbi import` again with that flag"
    return f"`import` only records how the log was read, so this has no effect; {remedy}"


def _flag_of(key: str) -> str:
    return key.split(".")[1]


def _capacity_remedy(problem: Any) -> str:
    block = problem if isinstance(problem, dict) else {}
    if block.get("kind") == "calendar":
        return "set `problem.capacity`"
    resources = block.get("resources")
    if not isinstance(resources, dict) or len(resources) > _MAX_LISTED:
        return "set `problem.resources`, which has each resource's capacity, or import again"
    capacities = ", ".join(f"{name}: {capacity}" for name, capacity in resources.items())
    flag = command_line("--set", f"problem.resources={{{capacities}}}")
    return f"set `problem.resources`, by changing the numbers in {flag}"
