"""`rabbi import`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Option

from rabbi_cli.cli.console import exit_status, say
from rabbi_cli.support.errors import InputError, SpecError
from rabbi_cli.support.shell import command_line

if TYPE_CHECKING:
    from rabbi_cli.experiment.import_flags import ImportFlags
    from rabbi_cli.importing.raw_log import RawLog


class _Imported(NamedTuple):
    """What there is to say once an import has been written."""

    backups: list[Path]
    summary: Iterator[str]
    notes: Iterator[str]
    warnings: Iterator[str]


def _flag(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


def import_log(
    logs: Annotated[
        list[Path],
        Argument(
            metavar="LOG",
            help="The raw export: CSV, JSON, .xlsx or Parquet, optionally zipped. Give several "
            "files from the oldest to the newest.",
        ),
    ],
    out: Annotated[Path, _flag("DIR", "The folder for spec.yaml and the cleaned log.")],
    time: Annotated[str, _flag("COL", "When the request was made.")],
    period: Annotated[
        str,
        _flag(
            "LENGTH", "1d for overnight stays, or a shorter length such as 15min for exact times."
        ),
    ],
    capacity: Annotated[
        list[str],
        _flag(
            "N", "The number of units. With --resource, NAME=N sets it for one pool. Repeatable."
        ),
    ],
    capacity_changes: Annotated[
        Path | None,
        _flag(
            "FILE",
            "A table of closures and added units, with the columns from, until, change and pool.",
        ),
    ] = None,
    unconstrain: Annotated[
        bool,
        Option(
            "--unconstrain",
            help="The log holds only what was accepted at this capacity. Estimate the requests "
            "that were turned away, and write them to turned_away.csv.",
        ),
    ] = False,
    sheet: Annotated[str | None, _flag("NAME", "The sheet to read from a workbook.")] = None,
    names: Annotated[
        str | None, _flag("A,B,C", "The column names, for a file without a header.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _flag("NAME=SQL", "Compute a column with a DuckDB SQL expression. Repeatable."),
    ] = None,
    where: Annotated[
        list[str] | None,
        _flag("SQL", "Keep only the rows that meet this SQL condition. Repeatable."),
    ] = None,
    type: Annotated[
        list[str] | None,
        _flag("COL", "A category that is known when the request is made. Repeatable."),
    ] = None,
    reward: Annotated[
        str | None, _flag("COL", "The total reward of the request. Default: 1.")
    ] = None,
    end: Annotated[str | None, _flag("COL", "When the booking ends.")] = None,
    duration: Annotated[str | None, _flag("COL", "How long the booking lasts.")] = None,
    duration_unit: Annotated[
        str | None, _flag("LENGTH", "The unit of --duration, such as h. Default: one period.")
    ] = None,
    start: Annotated[
        str | None, _flag("COL", "When the booking starts, if it is made in advance.")
    ] = None,
    resource: Annotated[
        str | None, _flag("COL", "Keep a separate pool of units for each value of this column.")
    ] = None,
    upgrade: Annotated[
        list[str] | None,
        _flag("FROM=TO", "Allow a request for the pool FROM to use the pool TO. Repeatable."),
    ] = None,
    id: Annotated[
        str | None, _flag("COL", "A unique id for each request. Default: its line number.")
    ] = None,
    quantity: Annotated[
        str | None, _flag("COL", "The number of units requested. Default: 1.")
    ] = None,
    cancelled: Annotated[
        str | None, _flag("COL", "When the booking was cancelled; empty if it never was.")
    ] = None,
    overbooking_cost: Annotated[
        str | None, _flag("X", "Allow overbooking, at this cost per unit and period.")
    ] = None,
    lag: Annotated[
        str | None,
        _flag(
            "LENGTH",
            "How far in the past a trace lies. Default: 364d with --start, else 7d. With "
            "--episode, a number of episodes.",
        ),
    ] = None,
    backtest_from: Annotated[
        str | None,
        Option(
            "--from",
            metavar="DATE",
            help="Backtest the bookings that start on or after this date. Default: one lag after "
            "the first start.",
        ),
    ] = None,
    until: Annotated[
        str | None,
        _flag(
            "DATE",
            "Backtest the bookings that start before this date. Default: the day after the log's "
            "last request.",
        ),
    ] = None,
    episode: Annotated[
        str | None,
        _flag(
            "LENGTH",
            "Split the log into episodes of this length, such as day or week, each with the full "
            "capacity. Default: one continuous calendar.",
        ),
    ] = None,
    reward_step: Annotated[
        float | None,
        _flag("RATIO", "With --episode, the ratio between reward bins. Default: 1.25."),
    ] = None,
    day_first: Annotated[bool, Option("--day-first", help="Read 03/04/2016 as 3 April.")] = False,
    month_first: Annotated[
        bool, Option("--month-first", help="Read 03/04/2016 as 4 March.")
    ] = False,
    date_format: Annotated[
        str | None, _flag("FORMAT", "The dates' format, as for strptime, such as %y-%m-%d.")
    ] = None,
    decimal: Annotated[str | None, _flag("MARK", "The decimal mark: a point or a comma.")] = None,
    timezone: Annotated[
        str | None, _flag("ZONE", "The time zone of dates and periods, such as Europe/Lisbon.")
    ] = None,
) -> None:
    """Convert a booking export into a spec for a backtest.

    COL is the name of a column in the export, or of one that --column computes.
    """
    # The parameters are named as the fields of `ImportFlags` are.
    arguments = dict(locals())
    with exit_status():
        from rabbi_cli.importing.raw_log import read_raw_log

        raw = read_raw_log(logs, _checked_flags(arguments))
        if raw.flags.episode:
            imported = _write_episodes(raw, out)
        else:
            imported = _write_calendar(raw, capacity_changes, out)
        _print_report(imported, out)


def _print_report(imported: _Imported, out: Path) -> None:
    print("\n".join(imported.summary), flush=True)
    for note in imported.notes:
        say(f"note: {note}")
    for warning in imported.warnings:
        say(f"warning: {warning}")
    for backup in imported.backups:
        what = "spec" if backup.suffix == ".yaml" else "log"
        say(f"The previous {what} was saved as {backup}.")
    say(f"Next: rabbi run {command_line(out / 'spec.yaml')}")


def _write_calendar(raw: "RawLog", capacity_changes: Path | None, out: Path) -> _Imported:
    from rabbi_cli.importing.calendar.audit import notes, summary, warnings
    from rabbi_cli.importing.calendar.conversion import CalendarImport

    calendar = CalendarImport.of(raw, capacity_changes)
    backups = calendar.write(out)
    return _Imported(backups, summary(calendar), notes(calendar), warnings(calendar))


def _write_episodes(raw: "RawLog", out: Path) -> _Imported:
    from rabbi_cli.importing.episodes.audit import notes, summary, warnings
    from rabbi_cli.importing.episodes.conversion import EpisodeImport

    episodes = EpisodeImport.of(raw)
    backups = episodes.write(out)
    return _Imported(backups, summary(episodes), notes(episodes), warnings(episodes))


def _checked_flags(arguments: dict[str, Any]) -> "ImportFlags":
    """Convert the command's arguments to the flags that a spec records. An error names its flag."""
    import pydantic

    from rabbi_cli.experiment.errors import spec_errors
    from rabbi_cli.experiment.import_flags import ImportFlags

    given = {}
    for name, field in ImportFlags.model_fields.items():
        if name in arguments:
            given[field.alias or name] = arguments[name]
    files = [path.name for path in arguments["logs"]]
    given["log"] = files if len(files) > 1 else files[0]
    if arguments["capacity_changes"] is not None:
        given["capacity_changes"] = arguments["capacity_changes"].name
    given["names"] = _column_names(arguments["names"])
    given["day_first"] = _is_day_first(arguments["day_first"], arguments["month_first"])
    try:
        flags = ImportFlags.model_validate(given)
        flags.check()
        # This refuses a pool with two capacities, before the export is read.
        flags.capacities()
    except pydantic.ValidationError as error:
        raise _flag_error(spec_errors(error)[0]) from None
    except SpecError as error:
        raise _flag_error(error) from None
    return flags


def _column_names(names: str | None) -> list[str]:
    if not names:
        return []
    return [name.strip() for name in names.split(",")]


def _is_day_first(day_first: bool, month_first: bool) -> bool | None:
    """Return None if neither flag is given."""
    if day_first and month_first:
        raise InputError("give --day-first or --month-first, not both")
    if day_first or month_first:
        return day_first
    return None


def _flag_error(invalid: SpecError) -> InputError:
    flag = str(invalid.keys[0]).replace("_", "-")
    return InputError(f"--{flag}: {invalid.cause}")
